import { call, get } from '../lib/api.js';
import { foreign, h, prose, put } from '../lib/dom.js';
import { sentence } from '../lib/format.js';
import { badge, button, card, field, form, heading, hint, href, notice, row, submitter, toast } from '../lib/ui.js';

const rank = { problem: 0, warning: 1, ok: 2 };

// change saves settings, and says which are not in force yet.
export async function change(values, refresh) {
  const { notes } = await call('PATCH', '/config', {}, values);
  toast(['Saved.', ...notes.map(note => sentence(note) + '.')].join(' '), notes.length ? 'warn' : 'good');
  await refresh();
}

export default async function settings({ refresh }) {
  const config = await get('/config');
  const save = values => {
    const changed = config.settings.filter(({ key, value }) => values[key] !== value);
    return changed.length ? change(Object.fromEntries(changed.map(({ key }) => [key, values[key]])), refresh) : notice('', 'Nothing has changed.');
  };
  const findings = h('div', { 'aria-live': 'polite' });
  const diagnose = async () => put(findings, h('ul', { class: 'concerns' }, (await call('POST', '/doctor')).sort((a, b) => rank[a.severity] - rank[b.severity]).map(({ check, subject, severity, text, fix }) => h('li', null,
    badge({ ok: 'good', warning: 'warn', problem: 'bad' }[severity], severity === 'ok' ? 'OK' : sentence(severity)),
    h('div', null, h('strong', null, sentence(check), subject && ': ', foreign(subject)), h('p', null, prose(text)), fix && hint(prose(fix)))))));
  return [
    heading('Settings', h('a', { class: 'button', href: href('recovery') }, 'Recovery key')),
    config.notes.map(note => notice('warn', sentence(note), '.')),
    card('Check-up', hint('Tests each backend, the free space, the permissions and the network, and says how to fix what it finds.'), row(button('Run the checks', diagnose)), findings),
    card('Times and limits', hint('A change takes effect at once, and is saved in ', h('code', null, config.file), '.'),
      form(h('div', { class: 'grid' }, config.settings.map(({ key, value, meaning, default: usual }) =>
        field(meaning, key, { value, help: [h('code', null, key), usual && `, by default ${usual}`] }))), submitter('Save'), save)),
  ];
}
