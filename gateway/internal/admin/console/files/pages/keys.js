// Access keys, and the settings that S3 clients need.

import { call, get } from '../lib/api.js';
import { foreign, h, put } from '../lib/dom.js';
import { date, reachable } from '../lib/format.js';
import { ask, button, card, confirm, copyable, empty, field, heading, notice, row, table, tell } from '../lib/ui.js';

export default async function keys({ refresh }) {
  const [list, safes, { addresses }] = await Promise.all([get('/keys'), get('/safes'), get('/overview')]);
  const endpoint = reachable(addresses.s3);
  const create = () => ask('New key', [
    field('Name', 'name', { required: true, placeholder: 'laptop' }),
    field('Safe', 'safe', { options: [['', 'Every safe'], ...safes.map(safe => [safe.name, safe.name])] }),
    field('Only names that start with', 'prefix', { help: 'Optional; it needs a safe.' }),
    field('Read only', 'read_only', { type: 'checkbox', value: 'true' }),
  ], 'Create', values => call('POST', '/keys', values), {
    after(key) {
      tell('Your new key', notice('warn', 'The secret is shown only this once.'), clients(key, endpoint));
      return refresh();
    },
  });
  const revoke = key => confirm('Revoke this key?', ['Whatever uses ', foreign(key.name), ' stops working at once. No file is deleted.'], 'Revoke', () => call('DELETE', '/keys', { name: key.name }), refresh);
  return [
    heading('Keys', button('New key', create, 'primary')),
    !endpoint && notice('warn', 'The S3 address is switched off, so no client can use a key.'),
    card(null, list.length ? table(['Name', 'Access key', 'May', 'Created', ''], list.map(key => [
      h('strong', null, foreign(key.name)), h('code', null, key.access_key),
      [key.read_only ? 'Read ' : 'Read and write ', foreign(key.safe ? `${key.safe}/${key.prefix}` : key.account ? 'its own safes' : 'every safe')], date(key.created),
      row(button('Settings', () => tell('Client settings', clients({ ...key, secret_key: 'YOUR_SECRET_KEY' }, endpoint))), button('Revoke', () => revoke(key))),
    ])) : empty('keys', 'No keys yet', 'Give each program a key of its own. The root key also logs in here, so keep that to yourself.')),
  ];
}

const quoted = text => /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

function clients({ access_key: access, secret_key: secret, safe, prefix }, endpoint) {
  const place = `${safe || 'backups'}/${prefix}`;
  const exports = `export AWS_ACCESS_KEY_ID=${access}\nexport AWS_SECRET_ACCESS_KEY=${secret}\n`;
  const settings = {
    'AWS CLI': `${exports}aws --endpoint-url ${endpoint} s3 ls${safe && ' ' + quoted('s3://' + place)}`,
    rclone: `# In ~/.config/rclone/rclone.conf\n[p2cstore]\ntype = s3\nprovider = Other\nendpoint = ${endpoint}\naccess_key_id = ${access}\nsecret_access_key = ${secret}${safe && '\nno_check_bucket = true'}`,
    restic: `${exports}export RESTIC_REPOSITORY=${quoted(`s3:${endpoint}/${place}restic`)}\nrestic init`,
  };
  const shown = h('div');
  const choices = Object.keys(settings).map(client => button(client, () => choose(client), 'choice'));
  function choose(client) {
    choices.forEach(choice => { choice.ariaPressed = String(choice.textContent === client); });
    put(shown, copyable(settings[client]));
  }
  choose('AWS CLI');
  return [row(choices), shown];
}
