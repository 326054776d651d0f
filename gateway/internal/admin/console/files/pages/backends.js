import { call, get } from '../lib/api.js';
import { foreign, h, prose, put } from '../lib/dom.js';
import { ago, count, money, size } from '../lib/format.js';
import { badge, button, card, confirm, dialog, empty, field, form, heading, hint, meter, notice, row, submitter, table, toast } from '../lib/ui.js';

// stateOf returns a tone and a word.
export function stateOf(backend) {
  if (backend.drained) return ['', 'Drained'];
  if (!backend.online) return ['bad', backend.configured ? 'Offline' : 'Not configured'];
  return backend.draining ? ['warn', 'Draining'] : ['good', 'Online'];
}

export default async function backends({ refresh, on }) {
  const { status } = await get('/overview');
  on('gateway', ({ detail }) => (detail.kind === 'backend' || detail.kind === 'audit') && refresh());
  const add = button('Add a backend', () => addBackend(refresh), 'primary');
  if (!status.backends.length) return [heading('Backends'), card(null, empty('backends', 'No backends yet', 'A backend is a disk, a server or a cloud account that holds encrypted shards.', add))];
  const list = table(['Backend', 'State', 'Used', 'Audits', 'Reputation', ''], status.backends.map(backend => {
    const { name, audits } = backend;
    return [
      [h('strong', null, foreign(name)), hint(foreign(backend.location)), backend.domain && hint('Domain: ', foreign(backend.domain)), backend.problem && h('p', { class: 'fault' }, prose(backend.problem))],
      badge(...stateOf(backend)),
      [size(backend.used_bytes), backend.free_bytes !== null && hint(`${size(backend.free_bytes)} free`), backend.monthly_cost > 0 && hint(`${money(backend.monthly_cost)} a month`)],
      audits.last || audits.failed ? [`${audits.passed.toLocaleString('en')} passed`, audits.failed > 0 && h('p', { class: 'fault' }, count(audits.failed, 'bad shard')), audits.last && hint(ago(audits.last))] : hint('None yet'),
      [`${Math.round(100 * backend.reputation)}%`, meter('Reputation', backend.reputation, 1)],
      actions(backend, refresh),
    ];
  }));
  list.className = 'figures';
  return [heading('Backends', add), card(null, list)];
}

function actions({ name, online, drained, configured, reputation }, refresh) {
  const test = () => call('POST', '/backend/check', { name }).then(() => toast(`${name} works: a test blob was put, read, listed and deleted.`));
  const drain = () => confirm(online ? 'Drain this backend?' : 'Give up this backend?',
    [foreign(name), online ? ' is emptied once all that it holds is safe elsewhere.' : ' is given up, and what it held is rebuilt from the others.', ' That is refused if any data would end up less safe. It goes on if you close this.'],
    'Drain', () => call('POST', '/backend/drain', { name }), () => {
      toast(`${name} is drained, and can be taken away.`);
      return refresh();
    });
  const reset = () => confirm('Accept this backend again?', ['Do this if ', foreign(name), ' was emptied or replaced, and not if its disk is only unmounted. Nothing is deleted; repair fills it again.'],
    'Accept', () => call('POST', '/backend/reset', { name }), refresh);
  return row(configured && !drained && button('Test', test), configured && (!online || drained || reputation < 0.5) && button('Reset', reset), !drained && button('Drain', drain));
}

const secret = { type: 'password', autocomplete: 'new-password' };
const onGateway = 'A path on the gateway’s machine.';
const kinds = {
  'Folder or disk': () => [field('Folder', 'url', { required: true, placeholder: '/mnt/usb/p2c', help: onGateway })],
  'S3 service': () => [
    field('Bucket', 'url', { required: true, placeholder: 's3://bucket/prefix' }), field('Endpoint', 'endpoint', { placeholder: 'https://s3.example.com', help: 'Leave it empty for Amazon.' }),
    field('Region', 'region', { placeholder: 'us-east-1' }), field('Access key', 'access_key', { required: true }), field('Secret key', 'secret_key', { required: true, ...secret })],
  'Google Cloud Storage': () => [field('Bucket', 'url', { required: true, placeholder: 'gs://bucket/prefix' }), field('Service account’s key file', 'credentials_file', { required: true, help: onGateway })],
  WebDAV: () => [field('Address', 'url', { required: true, placeholder: 'webdavs://dav.example.com/p2c' }), field('User', 'username'), field('Password', 'password', secret)],
  SFTP: () => [
    field('Address', 'url', { required: true, placeholder: 'sftp://me@nas.example.com/srv/p2c' }), field('Key file', 'identity_file', { placeholder: '~/.ssh/id_ed25519', help: onGateway }),
    field('Password', 'password', secret), field('Known hosts', 'known_hosts', { placeholder: '~/.ssh/known_hosts' })],
};

function addBackend(refresh) {
  const own = h('div', null, kinds['Folder or disk']());
  const amount = { type: 'number', min: 0, step: 'any' };
  dialog('Add a backend', close => form([
    field('Kind', 'kind', { options: Object.keys(kinds).map(kind => [kind, kind]), onchange: event => put(own, kinds[event.target.value]()) }),
    own,
    field('Name', 'name', { help: 'Optional. By default, the last part of its address.' }),
    h('details', null, h('summary', null, 'Failure domain, tags and price'),
      field('Failure domain', 'domain', { help: 'The same word for backends that can fail together, such as “home”.' }), field('Tags', 'tags', { help: 'For policies; with commas between.' }),
      field('Price of a TB a month', 'storage', amount), field('Price of a TB downloaded', 'egress', amount)),
  ], [submitter('Add'), submitter('Test connection', '', 'test'), button('Cancel', close)], async ({ kind, tags, storage, egress, ...backend }, pressed) => {
    backend.tags = tags.split(',').map(tag => tag.trim()).filter(Boolean);
    backend.price = { storage_tb_month: Number(storage), egress_tb: Number(egress) };
    if (pressed === 'test') return call('POST', '/backend/test', {}, backend).then(() => notice('good', 'It works: a test blob was put, read, listed and deleted.'));
    const { name } = await call('POST', '/backend', {}, backend);
    close();
    toast(`${name} is in use, and saved in the config file. Keep a copy of that file with your recovery key.`);
    await refresh();
  }));
}
