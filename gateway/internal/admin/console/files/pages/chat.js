// A safe as a room: its members' messages and shared files.

import { call, download, get, upload } from '../lib/api.js';
import { foreign, h, icon, prose, put, spelledOut } from '../lib/dom.js';
import { date, size } from '../lib/format.js';
import { ask, button, card, empty, field, form, heading, hint, href, meter, notice, submitter, toast } from '../lib/ui.js';

const pause = milliseconds => new Promise(later => setTimeout(later, milliseconds));

export default async function chat({ parameters }) {
  const [safes, me] = await Promise.all([get('/safes/details'), get('/id')]);
  const rooms = safes.filter(safe => safe.role !== 'repair');
  const room = rooms.find(other => other.name === parameters.safe) ?? rooms.find(other => other.members > 1) ?? rooms[0];
  if (!room) return [heading('Chat'), card(null, empty('chat', 'No room yet', 'Every safe is a room. Make one under Files, and let others in under Members.'))];
  const safe = room.name;
  const speaks = room.role !== '' && room.role !== 'read';
  const say = draft => call('POST', '/chat', { safe }, draft);
  const rename = () => ask('Your alias in this room', field('Alias', 'alias', { maxlength: 32, help: 'The others see it beside the start of your id.' }), 'Save', say);
  return [
    heading('Chat', speaks && button('Set alias', rename)),
    card(null,
      h('div', { class: 'filters' },
        field('Room', 'safe', { options: rooms.map(other => [other.name, other.name]), value: safe, onchange(event) { location.hash = href('chat', { safe: event.target.value }); } }),
        h('a', { href: href('members', { safe }) }, room.members > 1 ? `${room.members} members` : 'Let others in')),
      transcript(safe, me, await get('/chat', { safe })),
      speaks ? composer(safe, say) : hint(room.role ? 'Your role here only reads.' : 'You are no longer a member, and see nothing new.')),
  ];
}

function message(safe, me, { author, alias, sent, text, file }) {
  return h('li', { class: author === me && 'own' },
    h('header', null, h('code', { title: author }, author.slice(0, 12)), alias !== '' && h('strong', null, foreign(alias)), h('time', { datetime: sent }, date(sent))),
    text && h('p', { dir: 'auto' }, text.replaceAll('\t', '    ').split('\n').map(spelledOut).join('\n')),
    file && button([icon('download'), h('span', null, foreign(file.name.slice('files/'.length)), ` (${size(file.size)})`)], () => download({ ref: file.sha256, safe })),
    !text && !file && hint(alias ? 'Goes by that name now.' : 'Has no alias now.'));
}

// transcript follows the room for as long as it is on the page.
function transcript(safe, me, { messages, next, older }) {
  const items = list => list.map(one => message(safe, me, one));
  const list = h('ul', null, items(messages));
  const silence = hint('Nobody has said anything yet.');
  const trouble = h('div');
  const earlier = button('Show earlier messages', async () => {
    const page = await get('/chat', { safe, before: older });
    list.prepend(...items(page.messages));
    older = page.older;
    earlier.hidden = !older;
  }, 'quiet');
  earlier.hidden = !older;
  silence.hidden = messages.length > 0;
  // The box is laid out from its end, so it stays at the newest message unless it was scrolled.
  const box = h('div', { class: 'transcript', role: 'log', 'aria-label': 'Messages', tabindex: 0 }, h('div', null, earlier, silence, list));
  setTimeout(async () => {
    while (box.isConnected) {
      try {
        if (document.hidden) await pause(2000);
        const page = await get('/chat', { safe, after: next, wait: true });
        next = page.next;
        list.append(...items(page.messages));
        silence.hidden = list.children.length > 0;
        put(trouble);
      } catch (error) {
        put(trouble, notice('warn', prose(error.message)));
        await pause(3000);
      }
    }
  });
  return [box, trouble];
}

function composer(safe, say) {
  const progress = h('div');
  const text = h('textarea', {
    name: 'text', rows: 2, required: true, 'aria-label': 'Message', placeholder: 'Enter sends, and Shift+Enter starts a new line',
    onkeydown(event) {
      if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      text.form.requestSubmit(send);
    },
  });
  const picker = h('input', {
    type: 'file', hidden: true,
    async onchange() {
      const [file] = picker.files;
      picker.value = '';
      if (!file) return;
      const bar = progress.appendChild(meter(`Upload of ${file.name}`, 0, file.size));
      try {
        const stored = await upload({ safe, name: `files/${file.name}` }, file, sent => { bar.value = sent; }, new AbortController().signal);
        await say({ file: stored.name });
      } catch (error) {
        toast(error.message, 'bad');
      }
      bar.remove();
    },
  });
  const send = submitter('Send');
  return form([text, picker, progress], [send, button([icon('upload'), 'Share a file'], () => picker.click())], async () => {
    const sending = text.value;
    await say({ text: sending });
    // What was typed meanwhile stays.
    if (text.value.startsWith(sending)) text.value = text.value.slice(sending.length).trimStart();
  });
}
