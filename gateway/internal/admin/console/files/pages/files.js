// The safes, and the files in one.

import { call, download, get } from '../lib/api.js';
import { foreign, h, icon, put, spelledOut } from '../lib/dom.js';
import { count, date, size } from '../lib/format.js';
import { ask, button, card, empty, failure, field, heading, hint, href, row, table } from '../lib/ui.js';
import { enqueue, filesIn } from './uploads.js';

export default async function files(page) {
  return page.parameters.safe ? folder(page) : safes();
}

async function safes() {
  const list = await get('/safes/details');
  const create = () => ask('New safe', [
    field('Name', 'safe', { required: true, help: '3 to 63 of a-z, 0-9, dots and dashes. S3 clients see it as a bucket.' }),
    field('Keep old versions of files', 'versions', { type: 'checkbox' }),
  ], 'Create', async ({ safe, versions }) => {
    if (list.some(other => other.name === safe.trim())) throw new Error('A safe of that name exists.');
    const made = await call('PUT', '/safes', { safe: safe.trim() });
    if (versions) await call('POST', '/safe/versioning', { safe: made.name });
    location.hash = href('files', { safe: made.name });
  });
  if (!list.length) {
    return [heading('Files'), card(null, empty('folder', 'No safes yet', 'A safe holds files, encrypted. To S3 clients it is a bucket.', button('New safe', create, 'primary')))];
  }
  return [heading('Files', button('New safe', create, 'primary')), card(null, table(['Safe', 'Members', 'Versions', 'Created'], list.map(safe => [
    h('a', { class: 'entry', href: href('files', { safe: safe.name }) }, icon('folder'), foreign(safe.name)),
    safe.members > 1 ? count(safe.members, 'member') : 'Only you', safe.versioned ? 'Kept' : 'Not kept', date(safe.created),
  ])))];
}

// trail links to each folder on the way to a name.
export function trail(safe, name) {
  const folders = name.split('/').slice(0, -1);
  return h('nav', { class: 'trail', 'aria-label': 'Folders' }, h('a', { href: href('files') }, 'Files'), h('a', { href: href('files', { safe }) }, foreign(safe)),
    folders.map((part, i) => h('a', { href: href('files', { safe, path: folders.slice(0, i + 1).join('/') + '/' }) }, foreign(part || '(no name)'))));
}

async function folder({ parameters: { safe, path = '' }, on }) {
  const details = await get('/safe', { safe });
  const listing = h('div');
  const filter = { search: '', deleted: false };
  let latest, typing;

  const picker = h('input', { type: 'file', multiple: true, hidden: true, onchange() {
    enqueue(safe, path, [...picker.files].map(file => [file.name, file]));
    picker.value = '';
  } });
  const choose = () => button([icon('upload'), 'Upload'], () => picker.click(), 'primary');

  const folderRow = name => [h('a', { class: 'entry', href: href('files', { safe, path: name }) }, icon('folder'), foreign(name.slice(path.length, -1) || '(no name)')), '', '', ''];
  const fileRow = file => [
    h('a', { class: 'entry', href: href('file', { safe, name: file.name }) }, icon('file'), foreign(file.name.slice(path.length) || '(the folder itself)')),
    filter.deleted ? 'Deleted' : size(file.size), date(file.modified),
    !filter.deleted && button([icon('download'), h('span', { class: 'unseen' }, `Download ${spelledOut(file.name)}`)], () => download({ ref: `${safe}/${file.name}` }), 'quiet'),
  ];
  async function list(rows = [], after = '') {
    const turn = latest = {};
    const page = await get('/files', { safe, prefix: path, after, ...filter, folders: !filter.search && !filter.deleted });
    if (turn !== latest) return;
    rows.push(...page.folders.map(folderRow), ...page.files.map(fileRow));
    const nothing = filter.search || filter.deleted
      ? empty('file', page.next ? 'Nothing so far' : 'Nothing matches', 'This looks at the names in this folder and below.')
      : empty('upload', 'Nothing here yet', 'Drop files or folders on this page, or choose some.', choose());
    put(listing, rows.length ? table(['Name', 'Size', 'Modified', ''], rows) : nothing, page.next && row(button(filter.search ? 'Look further' : 'Show more', () => list(rows, page.next))));
  }
  const relist = () => list().catch(error => put(listing, failure(error, relist)));
  const soon = () => {
    clearTimeout(typing);
    typing = setTimeout(relist, 200);
  };
  await list();

  const zone = card(null,
    h('div', { class: 'filters' },
      h('input', { type: 'search', placeholder: 'Search names', 'aria-label': 'Search names', oninput(event) { filter.search = event.target.value; soon(); } }),
      details.versioned && field('Deleted files', 'deleted', { type: 'checkbox', onchange(event) { filter.deleted = event.target.checked; relist(); } })),
    listing);
  zone.classList.add('zone');
  on('uploaded', soon);
  on('dragover', event => zone.classList.toggle('over', event.dataTransfer.types.includes('Files')));
  on('dragleave', () => zone.classList.remove('over'));
  on('drop', async event => {
    zone.classList.remove('over');
    enqueue(safe, path, await filesIn(event.dataTransfer));
  });
  const newFolder = () => ask('New folder', [field('Name', 'name', { required: true }), hint('It exists once a file is in it.')], 'Open', ({ name }) => {
    location.hash = href('files', { safe, path: path + name.replace(/^\/+|\/+$/g, '') + '/' });
  });
  return [trail(safe, path), heading(foreign(path.split('/').at(-2) || safe), button('New folder', newFolder), choose()), picker, zone];
}
