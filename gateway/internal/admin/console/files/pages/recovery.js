// The first visit: saving the recovery key.

import { call, get, save } from '../lib/api.js';
import { h, icon } from '../lib/dom.js';
import { button, card, copyable, empty, field, form, heading, hint, href, row, submitter, toast } from '../lib/ui.js';

export const postponed = () => sessionStorage.getItem('p2cstore-key-later');

export default async function recovery() {
  const key = await get('/recovery-key');
  if (key.saved) {
    return [heading('Recovery key'), card(null, empty('keys', 'You have saved it', ['The console no longer shows it. The gateway’s own copy is ', h('code', null, key.path), '.']))];
  }
  const line = key.text.trim().split('\n').at(-1);
  const download = () => save(URL.createObjectURL(new Blob([key.text], { type: 'application/octet-stream' })), 'recovery.key');
  const postpone = () => {
    sessionStorage.setItem('p2cstore-key-later', 'yes');
    location.hash = href('overview');
  };
  const finish = async ({ ending }) => {
    if (ending.trim().toUpperCase() !== line.split('-').at(-1).toUpperCase()) throw new Error('That is not how the key ends. Look at your copy again.');
    await call('POST', '/recovery-key/saved');
    toast('The recovery key is marked as saved.');
    location.hash = href('overview');
  };
  return h('div', { class: 'narrow' },
    heading('First, save your recovery key'),
    h('p', { class: 'lead' }, 'If this machine is lost, the key and your backends bring everything back. Without it nobody can, so it needs a copy somewhere else.'),
    card('1. Take a copy', copyable(line), row(button([icon('download'), 'Download recovery.key'], download))),
    card('2. Put it away from this machine', h('p', null, 'A password manager, a printout or a USB stick will do.'), hint('Whoever has the key and a way to your backends can read everything.')),
    card('3. Check your copy', form(field('The characters after its last dash', 'ending', { required: true }), [submitter('I have saved it'), button('Remind me later', postpone, 'quiet')], finish)));
}
