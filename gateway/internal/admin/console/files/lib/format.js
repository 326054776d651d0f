// Numbers and times for people.

export function size(bytes) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const value = bytes / 1024 ** power;
  return `${value.toFixed(power > 0 && value < 10 ? 1 : 0)} ${units[power]}`;
}

export const count = (n, noun) => `${n.toLocaleString('en')} ${noun}${n === 1 ? '' : 's'}`;
export const money = amount => amount > 0 && amount < 0.005 ? '< 0.01' : amount.toFixed(2);
export const date = time => new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' });
export const clock = time => new Date(time).toLocaleTimeString(undefined, { timeStyle: 'short' });
export const sentence = text => text[0].toUpperCase() + text.slice(1);

export function ago(time) {
  const minutes = Math.floor((Date.now() - new Date(time)) / 60000);
  if (minutes < 1) return 'just now';
  if (minutes < 60) return `${minutes} min ago`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

export const survives = tolerance => tolerance < 1 ? 'No spare copy' : `Survives ${count(tolerance, 'failure')}`;

// reachable gives an address that listens on every interface the host name of this page.
export const reachable = url => url.replace(/\/\/(0\.0\.0\.0|\[::\]):/, `//${location.hostname}:`);
