import { call, get } from '../lib/api.js';
import { chart } from '../lib/chart.js';
import { foreign, h, icon, prose } from '../lib/dom.js';
import { ago, count, money, sentence, size } from '../lib/format.js';
import { badge, button, card, hint, href, meter, row, toast } from '../lib/ui.js';
import { stateOf } from './backends.js';

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const tile = (title, figure, ...rest) => h('section', { class: 'card tile' }, h('h2', null, title), h('strong', null, figure), rest);

export default async function overview({ refresh, on }) {
  const { verdict, status, repair, traffic, audits, events } = await get('/overview');
  on('tick', () => document.querySelector('main [aria-busy=true]') || refresh());
  on('gateway', ({ detail }) => detail.kind === 'health' && detail.text !== verdict.sentence && refresh());
  const inUse = status.backends.filter(backend => !backend.drained);
  return [
    banner(verdict, inUse, refresh),
    concerns(status),
    h('div', { class: 'tiles' }, space(inUse, status.free_bytes), cost(inUse), mending(repair, status)),
    h('div', { class: 'halves' },
      card('Traffic', chart(traffic, [{ label: 'Received', tone: 'first' }, { label: 'Sent', tone: 'second' }], size, 'No transfers in the last hour')),
      card('Audits', chart(audits, [{ label: 'Passed', tone: 'good' }, { label: 'Failed', tone: 'bad' }], n => n.toLocaleString('en'), 'No audits since the gateway started'))),
    card('Recent events', events.length
      ? h('ul', { class: 'events' }, events.slice(-6).reverse().map(event => h('li', null, h('span', null, foreign(event.text)), h('time', { datetime: event.time }, ago(event.time)))))
      : hint('Nothing has happened since the gateway started.')),
  ];
}

function banner(verdict, backends, refresh) {
  const tone = { safe: 'good', lost: 'bad' }[verdict.level] ?? 'warn';
  const audit = async () => {
    const results = (await call('POST', '/audit')).backends;
    const faulty = results.filter(result => result.failed + result.offline > 0);
    toast(faulty.length ? `Not in order: ${faulty.map(result => result.name).join(', ')}.` : `Every backend passed: ${count(sum(results, result => result.passed), 'check')}.`, faulty.length ? 'bad' : 'good');
    await refresh();
  };
  const mend = async () => {
    const report = await call('POST', '/repair');
    const left = report.segments.degraded + report.segments.lost;
    toast(report.problems[0] ?? `Rebuilt ${count(report.rebuilt, 'shard')}; ${count(left, 'segment')} still in need.`, left || report.problems.length ? 'bad' : 'good');
    await refresh();
  };
  const ailing = verdict.level === 'degraded' || verdict.level === 'lost';
  return h('section', { class: `verdict ${tone}` },
    icon(tone === 'good' ? 'overview' : 'alert'),
    h('div', null,
      h('h1', { tabindex: -1 }, verdict.sentence),
      verdict.advice && h('p', null, prose(verdict.advice)),
      row(backends.slice(0, 16).map(backend => {
        const [backendTone, state] = stateOf(backend);
        return badge(backendTone, [foreign(backend.name), backendTone !== 'good' && `: ${state.toLowerCase()}`]);
      }), backends.length > 16 && `and ${backends.length - 16} more`)),
    row(verdict.level === 'exposed' && h('a', { class: 'button primary', href: href('backends') }, 'Add a backend'),
      ailing && button('Repair now', mend, 'primary'), button('Audit now', audit)));
}

function concerns(status) {
  const item = (tone, label, ...text) => h('li', null, badge(tone, label), h('span', null, text));
  const items = [
    ...status.lost_objects.slice(0, 20).map(name => item('bad', 'Unreadable', foreign(name))),
    status.lost_objects.length > 20 && item('bad', 'Unreadable', prose('More files, which `p2cstore status` lists.')),
    ...status.backends.filter(b => !b.online && !b.drained).map(b => item('bad', 'Offline', foreign(b.name), ': ', prose(b.problem))),
    status.read_only && item('bad', 'Read-only', prose(sentence(status.read_only))),
    ...status.problems.map(text => item('bad', 'Problem', prose(sentence(text)))),
    ...status.policies.filter(plan => plan.problem).map(plan => item('warn', 'Policy', foreign(plan.policy), ': ', prose(plan.problem))),
    !status.recovery_key_saved && item('warn', 'Risk', 'This machine has the only copy of the recovery key. ', h('a', { href: href('recovery') }, 'Save it now')),
    ...status.warnings.filter(text => !text.includes('recovery-key --saved')).map(text => item('warn', 'Risk', prose(sentence(text)))),
    ...status.notices.map(text => item('', 'Note', prose(sentence(text)))),
  ].filter(Boolean);
  return items.length > 0 && card('To do', h('ul', { class: 'concerns' }, items));
}

function space(backends, free) {
  const used = sum(backends, backend => backend.used_bytes);
  const bounded = backends.filter(backend => backend.free_bytes !== null);
  const others = backends.length - bounded.length;
  return tile('Space used', size(used), bounded.length > 0 && meter('Space used', sum(bounded, backend => backend.used_bytes), used + free),
    hint('With parity. ', bounded.length > 0 && `${size(free)} free`, others > 0 && `${bounded.length ? '; ' : ''}${count(others, 'backend')} with no known limit`, '.'));
}

function cost(backends) {
  const total = sum(backends, backend => backend.monthly_cost);
  return tile('Monthly cost', money(total), hint(total > 0 ? 'For storage, at the prices that you gave.' : 'No backend with a price holds anything.'));
}

function mending({ left, total }, status) {
  if (left === 0) {
    return tile('Repair', 'Nothing to do', hint(`${count(status.segments.healthy, 'segment')} healthy`, status.repaired_segments > 0 && `; ${status.repaired_segments} repaired lately`, '.'));
  }
  return tile('Repair', `${count(left, 'segment')} left`, meter('Repair', total - left, total), hint(`${total - left} of ${total} done.`));
}
