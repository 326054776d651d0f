import { call, session } from '../lib/api.js';
import { h, prose } from '../lib/dom.js';
import { card, field, form, hint, notice, submitter } from '../lib/ui.js';

export default function login(enter, problem) {
  return h('main', { class: 'alone' },
    h('h1', { class: 'brand' }, h('img', { src: 'icon.svg', alt: '' }), 'p2cstore'),
    card('Log in',
      problem && notice('bad', prose(problem)),
      form([
        field('Root access key', 'access_key', { required: true, autocomplete: 'username' }),
        field('Secret key', 'secret_key', { required: true, type: 'password', autocomplete: 'current-password' }),
      ], submitter('Log in'), async values => {
        session.begin((await call('POST', '/session', {}, values)).token);
        await enter();
      })),
    hint(prose('On the gateway’s machine, `p2cstore console` prints a link that logs you in, and `p2cstore key root` shows these two.')));
}
