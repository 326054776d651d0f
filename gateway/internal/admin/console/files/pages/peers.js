// Friends' machines, and the space that this one lends.

import { call, get } from '../lib/api.js';
import { foreign, h, prose } from '../lib/dom.js';
import { sentence, size } from '../lib/format.js';
import { ask, badge, button, card, confirm, copyable, empty, field, form, heading, hint, meter, submitter, table, tell } from '../lib/ui.js';
import { change } from './settings.js';

export default async function peers({ refresh }) {
  const [list, { status }, config] = await Promise.all([get('/peers'), get('/overview'), get('/config')]);
  const invite = () => ask('Invite a friend', field('Terms', 'barter', {
    options: [['false', 'Trusted: you store for each other for free'], ['true', 'Barter: each may use as much as it gives']],
  }), 'Make a ticket', values => call('POST', '/invite', values), {
    after: ticket => tell('Send this to your friend', h('p', null, 'It works once, within 24 hours. Your friend chooses the size, and becomes one of your backends.'), copyable(`p2cstore lend 500GB --join ${ticket}`)),
  });
  const remove = peer => confirm('Remove this peer?', [foreign(peer.name), ' and its owner’s other nodes are refused from now on. If it holds your shards, drain it first.'],
    'Remove', () => call('DELETE', '/peers', { peer: peer.id }), refresh);
  return [
    heading('Peers', button('Invite a friend', invite, 'primary')),
    card(null, list.length ? table(['Peer', 'State', 'Terms', 'Stores for you', ''], list.map(peer => [
      [h('strong', null, foreign(peer.name)), peer.alias && hint('Calls itself ', foreign(peer.alias))],
      peer.online ? badge(peer.path === 'relay' ? 'warn' : 'good', { relay: 'Through a relay', lan: 'On this network' }[peer.path] ?? 'Online') : badge('bad', 'Offline'),
      peer.trusted ? 'Trusted' : 'Not trusted', peer.lends ? 'Yes' : 'No', button('Remove', () => remove(peer)),
    ])) : empty('peers', 'No peers yet', 'A friend’s machine becomes a backend with one command, and sees only encrypted shards.')),
    lending(status.lending, config.settings.find(setting => setting.key === 'lend').value, refresh),
  ];
}

function lending(lent, quota, refresh) {
  return card('Space that you lend',
    lent ? [h('p', null, `${size(lent.used_bytes)} of ${size(lent.limit_bytes)} is used.`), meter('Lent space', lent.used_bytes, lent.limit_bytes)]
      : hint(prose('This gateway lends nothing. To begin, it needs an address for peers (`--p2p`), a quota, and a restart.')),
    form(field('Quota', 'lend', { value: quota, required: true, help: 'Such as 500GB. A quota below what is used refuses new shards.' }), submitter('Save', ''), values => change(values, refresh)),
    lent?.accounts.length > 0 && table(['Owner', 'Terms', 'Used'], lent.accounts.map(account => [foreign(account.peers.join(', ') || account.id || 'Stray files'), sentence(account.terms), size(account.used_bytes)])));
}
