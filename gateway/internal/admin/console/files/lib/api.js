// Calls /api/v1. The session's token lies in this origin's storage, and never in a cookie.

const root = '/api/v1';
const tokenKey = 'p2cstore-session';

export const session = {
  token: () => localStorage.getItem(tokenKey),
  begin: token => localStorage.setItem(tokenKey, token),
  end() {
    localStorage.removeItem(tokenKey);
    dispatchEvent(new Event('signedout'));
  },
};

export function query(parameters = {}) {
  const text = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== undefined && value !== '')).toString();
  return text && '?' + text;
}

const unreachable = () => new Error('The gateway does not answer. See whether `p2cstore serve` is still running.');

function refusal(status, text, path) {
  if (status === 401 && path !== '/session') session.end();
  let message = `The gateway answered with status ${status}.`;
  try {
    message = JSON.parse(text).error ?? message;
  } catch { /* A proxy's own page. */ }
  return Object.assign(new Error(message[0].toUpperCase() + message.slice(1)), { status });
}

// request returns a successful response. body is text, or anything else to send as JSON.
export async function request(method, path, parameters, body) {
  const headers = session.token() ? { Authorization: 'Bearer ' + session.token() } : {};
  const response = await fetch(root + path + query(parameters), { method, headers, body: typeof body === 'string' ? body : JSON.stringify(body) })
    .catch(() => { throw unreachable(); });
  if (!response.ok) throw refusal(response.status, await response.text(), path);
  return response;
}

export const call = async (...args) => (await request(...args)).json();
export const get = (path, parameters) => call('GET', path, parameters);

// oneUse returns a URL for a request to which the browser cannot add the token.
const oneUse = async (path, parameters) => (await call('POST', '/passes', { target: path + query(parameters) })).url;

export function save(url, name = '') {
  Object.assign(document.createElement('a'), { href: url, download: name }).click();
}

export async function download(parameters) {
  await (await request('GET', '/content', parameters)).body.cancel(); // So that a failure shows here, with its reason.
  save(await oneUse('/content', parameters));
}

// upload uses XMLHttpRequest, since fetch does not report its progress.
export function upload(parameters, file, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    xhr.open('PUT', root + '/content' + query(parameters));
    xhr.setRequestHeader('Authorization', 'Bearer ' + session.token());
    xhr.upload.onprogress = event => onProgress(event.loaded);
    xhr.onload = () => xhr.status === 200 ? resolve(JSON.parse(xhr.responseText)) : reject(refusal(xhr.status, xhr.responseText));
    xhr.onerror = () => reject(new Error('The transfer was cut. The overview says whether the store takes new files.'));
    xhr.onabort = () => reject(new Error('Cancelled.'));
    signal.addEventListener('abort', () => xhr.abort());
    xhr.send(file);
  });
}

// follow passes on the gateway's events until signal aborts, and reconnects by itself.
export async function follow(onEvent, onConnected, signal) {
  while (!signal.aborted) {
    try {
      const socket = new WebSocket(location.origin.replace(/^http/, 'ws') + await oneUse('/events'));
      signal.onabort = () => socket.close();
      socket.onopen = () => onConnected(true);
      socket.onmessage = message => onEvent(JSON.parse(message.data));
      await new Promise(closed => { socket.onclose = closed; });
    } catch { /* It is tried again. */ }
    onConnected(false);
    await new Promise(later => setTimeout(later, 3000));
  }
}
