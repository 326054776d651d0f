// One file: its preview, shards and versions, and the ways to pass it on.

import { call, download, get, request } from '../lib/api.js';
import { foreign, h, icon, prose } from '../lib/dom.js';
import { date, reachable, size } from '../lib/format.js';
import { ask, badge, button, card, confirm, copyable, facts, field, heading, hint, href, later, notice, row, table, tell, toast } from '../lib/ui.js';
import { trail } from './files.js';
import { shards } from './shards.js';

const maxMedia = 32 << 20;
const maxText = 64 << 10;

export default async function file({ parameters: { safe, name }, refresh }) {
  const ref = `${safe}/${name}`;
  const [details, versions] = await Promise.all([get('/safe', { safe }), get('/versions', { safe, name })]);
  const title = foreign(name.split('/').at(-1) || name);
  if (versions[0]?.deleted) {
    return [trail(safe, name), heading(title), notice('warn', 'This file is deleted. Restoring a version brings it back.'), history(details, ref, versions, refresh)];
  }
  const stat = await get('/stat', { ref });
  const remove = () => confirm('Delete this file?', [foreign(name), details.versioned ? ' is hidden, and its versions stay.' : ' is deleted for good: this safe keeps no versions.'],
    'Delete', () => call('DELETE', '/content', { ref }), () => { location.hash = href('files', { safe, path: name.slice(0, name.lastIndexOf('/') + 1) }); });
  return [
    trail(safe, name),
    heading(title, button([icon('download'), 'Download'], () => download({ ref }), 'primary'), button('Delete', remove)),
    card('Where it lies', shards(stat)),
    h('div', { class: 'halves' },
      card('Preview', later(() => preview(ref, stat))),
      h('div', null,
        card('Details', facts(
          ['Size', size(stat.size)], ['Modified', date(stat.modified)], ['Type', foreign(stat.content_type || 'unknown')], ['Policy', foreign(stat.policy)],
          stat.expires && ['Expires', date(stat.expires)], stat.sha256 && ['SHA-256', h('code', null, stat.sha256)],
          ...Object.entries(stat.tags ?? {}).map(([key, value]) => [foreign(key), foreign(value)]))),
        card('Pass it on', later(() => passing(ref, refresh))))),
    history(details, ref, versions, refresh),
  ];
}

// preview trusts the type only to choose among elements that run nothing. SVG and HTML show as text.
async function preview(ref, { content_type: given, size: bytes, preview: hasSmall }) {
  const type = given.split(';')[0].trim().toLowerCase();
  const tag = /^image\/(png|jpeg|gif|webp|avif|bmp)$/.test(type) ? 'img' : type.match(/^(audio|video)\/[a-z0-9-]+$/)?.[1];
  const none = reason => hint(reason, ' Download it to look at it.');
  if (tag) {
    if (bytes > maxMedia && !hasSmall) return none('It is too large for a preview.');
    const content = await (await request('GET', bytes > maxMedia ? '/preview' : '/content', { ref })).blob();
    const src = URL.createObjectURL(new Blob([content], { type: bytes > maxMedia ? 'image/jpeg' : type }));
    addEventListener('hashchange', () => URL.revokeObjectURL(src), { once: true });
    return h(tag, { class: 'preview', src, alt: 'Preview', controls: tag !== 'img', onerror: event => event.target.replaceWith(none('The browser cannot show it.')) });
  }
  const reader = (await request('GET', '/content', { ref })).body.getReader();
  const chunks = [];
  for (let got = 0, next; got < maxText && !(next = await reader.read()).done; got += next.value.length) chunks.push(next.value);
  await reader.cancel();
  const start = new Uint8Array(await new Blob(chunks).slice(0, maxText).arrayBuffer());
  const encoding = { '255,254': 'utf-16le', '254,255': 'utf-16be' }[start.slice(0, 2).join()] ?? 'utf-8';
  const text = new TextDecoder(encoding).decode(start, { stream: true });
  if (/[\0-\x08]/.test(text)) return none('There is no preview for this kind of file.');
  return bytes ? [h('pre', { class: 'preview', tabindex: 0 }, text), bytes > maxText && hint(`The first ${size(maxText)}.`)] : hint('The file is empty.');
}

async function passing(ref, refresh) {
  const { published, url } = await get('/published', { ref });
  const share = async () => {
    const shared = await call('POST', '/links', { ref });
    tell('Link to this file', h('p', null, prose('Whoever has it gets the file from your peers with `p2cstore get`, even while you are offline.')), copyable(shared.link),
      shared.warnings.map(warning => notice('warn', prose(warning))));
  };
  const unshare = async () => {
    const ended = await call('DELETE', '/links', { ref });
    if (ended.untold.length) toast(`The link is ended, but these peers have not heard yet: ${ended.untold.join(', ')}.`, 'bad');
    else toast(ended.files.length ? 'The link is ended.' : 'This file has no link.');
  };
  const refer = () => ask('Web link that expires', field('It works for', 'ttl', { options: [['1h', 'An hour'], ['24h', 'A day'], ['168h', 'A week'], ['720h', '30 days']], value: '24h' }), 'Create',
    values => call('POST', '/references', { ref, ...values }),
    { after: made => tell('Web link', h('p', null, `It works until ${date(made.expires)}, for anyone who can reach this gateway’s content address.`), copyable(reachable(made.url))) });
  const publish = () => ask('Publish this file?', h('p', null, 'Anyone who has its hash, and can reach this gateway’s content address, can read it until you unpublish it.'), 'Publish',
    () => call('POST', '/published', { ref }), { after: refresh });
  return [
    published ? [h('p', null, badge('warn', 'Published'), ' Anyone with this address can read it.'), copyable(reachable(url))] : hint('It is not published.'),
    row(published ? button('Unpublish', () => call('DELETE', '/published', { ref }).then(refresh)) : button('Publish', publish),
      button('Web link', refer), button('Share through peers', share), button('Unshare', unshare, 'quiet')),
  ];
}

function history(safe, ref, versions, refresh) {
  if (!safe.versioned && versions.length < 2) {
    return card('Versions', hint('This safe keeps only the latest version of a file.'),
      row(button('Keep versions from now on', () => call('POST', '/safe/versioning', { safe: safe.name }).then(refresh))));
  }
  const restore = version => call('POST', '/versions/restore', { ref, version }).then(() => toast('Restored, as the latest version.')).then(refresh);
  return card('Versions', table(['When', 'Size', ''], versions.map(({ modified, latest, deleted, size: bytes, version }) => [
    [date(modified), ' ', latest && badge('', 'Latest')], deleted ? 'Deleted' : size(bytes),
    !deleted && row(!latest && button('Restore', () => restore(version)), button('Download', () => download({ ref, version }))),
  ])));
}
