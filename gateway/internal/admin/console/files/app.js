// The frame around the pages: login, navigation and events.

import { call, follow, get, session } from './lib/api.js';
import { h, icon, put } from './lib/dom.js';
import { button, empty, failure, href, loading } from './lib/ui.js';
import backends from './pages/backends.js';
import chat from './pages/chat.js';
import file from './pages/file.js';
import files from './pages/files.js';
import keys from './pages/keys.js';
import login from './pages/login.js';
import members from './pages/members.js';
import overview from './pages/overview.js';
import peers from './pages/peers.js';
import policies from './pages/policies.js';
import recovery, { postponed } from './pages/recovery.js';
import settings from './pages/settings.js';

// A page is an async function of {parameters, refresh, on} that returns its content.
// One with no icon is not in the menu, and `under` names the entry that stands for it.
const pages = {
  overview: { title: 'Overview', icon: 'overview', render: overview },
  files: { title: 'Files', icon: 'folder', render: files },
  file: { title: 'File', under: 'files', render: file },
  backends: { title: 'Backends', icon: 'backends', render: backends },
  peers: { title: 'Peers', icon: 'peers', render: peers },
  policies: { title: 'Policies', icon: 'policies', render: policies },
  keys: { title: 'Keys', icon: 'keys', render: keys },
  members: { title: 'Members', icon: 'members', render: members },
  chat: { title: 'Chat', icon: 'chat', render: chat },
  settings: { title: 'Settings', icon: 'settings', render: settings },
  recovery: { title: 'Recovery key', render: recovery },
};

const app = document.getElementById('app');
const main = h('main');
const health = h('a', { class: 'health', href: href('overview') });
let signedIn, shown;

function frame() {
  const entries = Object.entries(pages).filter(([, page]) => page.icon);
  put(app,
    h('button', { class: 'skip', onclick: () => main.querySelector('h1')?.focus() }, 'Skip to the content'),
    h('aside', null,
      h('a', { class: 'brand', href: href('overview') }, h('img', { src: 'icon.svg', alt: '' }), 'p2cstore'),
      h('nav', { 'aria-label': 'Pages' }, entries.map(([name, page]) => h('a', { href: href(name), 'data-page': name }, icon(page.icon), page.title))),
      h('footer', null, health, button('Log out', () => call('DELETE', '/session').finally(session.end), 'quiet'))),
    main);
  app.className = 'framed';
}

function showHealth(level) {
  const [tone, text] = { safe: ['good', 'Safe'], exposed: ['warn', 'Exposed'], degraded: ['warn', 'Degraded'], lost: ['bad', 'Data unreadable'] }[level] ?? ['', 'Not connected'];
  health.className = `health badge ${tone}`;
  health.textContent = text;
}

// focusKey finds a control again after its page was drawn anew.
const controls = () => [...main.querySelectorAll('a, button, input, select, [tabindex]')];
const focusKey = element => `${element.tagName} ${element.closest('tr')?.cells[0].textContent} ${element.name} ${element.textContent}`;

async function show(quietly) {
  const [name, search] = location.hash.replace(/^#\/?/, '').split('?');
  const key = name || 'overview';
  const page = Object.hasOwn(pages, key) ? pages[key] : { title: 'Not found', render: async () => empty('alert', 'There is no such page', 'Choose one from the menu.') };
  const turn = new AbortController();
  shown?.abort();
  shown = turn;
  if (!quietly) {
    document.querySelectorAll('dialog').forEach(open => open.close());
    document.title = `${page.title} · p2cstore`;
    app.querySelectorAll('nav a').forEach(link => { link.ariaCurrent = link.dataset.page === (page.under ?? key) ? 'page' : null; });
    put(main, loading());
  }
  const refresh = () => turn.signal.aborted || show(true);
  // on listens to the window while the page is shown: 'gateway' has its events, and 'tick' comes every five seconds.
  const on = (type, listener) => addEventListener(type, listener, { signal: turn.signal });
  const content = await page.render({ parameters: Object.fromEntries(new URLSearchParams(search)), refresh, on }).catch(error => {
    on('connected', refresh);
    return failure(error, () => show());
  });
  if (turn.signal.aborted) return;
  const focused = main.contains(document.activeElement) && focusKey(document.activeElement);
  put(main, content);
  main.dataset.page = key;
  if (!quietly) scrollTo(0, 0);
  if (!quietly || focused) (quietly && controls().find(control => focusKey(control) === focused) || main.querySelector('h1'))?.focus({ preventScroll: true });
}

async function enter() {
  frame();
  showHealth();
  signedIn = new AbortController();
  follow(event => {
    if (event.kind === 'health') showHealth(event.level);
    dispatchEvent(new CustomEvent('gateway', { detail: event }));
  }, connected => connected ? dispatchEvent(new Event('connected')) : showHealth(), signedIn.signal);
  const key = await get('/recovery-key').catch(() => ({ saved: true }));
  if (!key.saved && !postponed()) history.replaceState(null, '', href('recovery'));
  if (session.token()) show();
}

function leave(problem) {
  signedIn?.abort();
  shown?.abort();
  signedIn = null;
  document.querySelectorAll('dialog').forEach(open => open.close());
  document.title = 'Log in · p2cstore';
  app.className = '';
  put(app, login(enter, problem));
  app.querySelector('input').focus();
}

async function start() {
  const pass = location.hash.match(/^#login=(\w+)$/)?.[1];
  if (pass) {
    history.replaceState(null, '', href('overview'));
    try {
      session.begin((await call('POST', '/session', {}, { pass })).token);
    } catch (error) {
      if (!session.token()) return leave(error.message);
    }
  }
  if (signedIn) return show();
  return session.token() ? enter() : leave();
}

addEventListener('hashchange', start);
addEventListener('signedout', () => signedIn && leave());
// A file that misses its target must not replace the page.
for (const type of ['dragover', 'drop']) addEventListener(type, event => event.dataTransfer.types.includes('Files') && event.preventDefault());
setInterval(() => document.hidden || dispatchEvent(new Event('tick')), 5000);
start();
