import { get } from '../lib/api.js';
import { foreign, h, prose, put } from '../lib/dom.js';
import { money, size, survives } from '../lib/format.js';
import { badge, card, facts, field, heading, hint, notice, table, valuesOf } from '../lib/ui.js';

const outlook = plan => plan.writable ? badge(plan.tolerance > 0 ? 'good' : 'warn', survives(plan.tolerance)) : badge('bad', 'Writes are refused');

function matches(rule) {
  const parts = rule ? [rule.safe && `in ${rule.safe}`, rule.prefix && `under ${rule.prefix}`, rule.min_size && `from ${size(rule.min_size)}`, rule.max_size && `up to ${size(rule.max_size)}`].filter(Boolean) : [];
  return parts.length ? foreign(`Files ${parts.join(', ')}`) : 'All other files';
}

export default async function policies() {
  const [{ status }, config, safes] = await Promise.all([get('/overview'), get('/config'), get('/safes')]);
  return [
    heading('Policies'),
    card(null, table(['Policy', 'For', 'Layout', 'Space', 'Now'], status.policies.map(plan => [
      h('strong', null, foreign(plan.policy)), matches(config.policies.find(rule => rule.name === plan.policy)),
      foreign(plan.layouts.map(layout => `${layout.code} on ${layout.on}`).join(' and ') || 'None'), `${plan.overhead.toFixed(2)}×`,
      [outlook(plan), plan.problem && hint(prose(plan.problem))],
    ])), hint('The first that matches places a file. To change them, edit ', h('code', null, config.file), ' and send the gateway a SIGHUP.')),
    card('How would a file be stored?', await explainer(safes)),
  ];
}

async function explainer(safes) {
  const answer = h('div', { 'aria-live': 'polite' });
  let latest, typing;
  async function explain() {
    const turn = latest = {};
    const { safe, name, amount, unit } = valuesOf(question);
    const content = await get('/policy', { safe, name, size: Math.round(amount * unit) }).then(describe, error => notice('bad', prose(error.message)));
    if (turn === latest) put(answer, content);
  }
  const question = h('form', { class: 'inline', onsubmit: event => event.preventDefault(), oninput() { clearTimeout(typing); typing = setTimeout(explain, 150); } },
    field('Safe', 'safe', { value: safes[0]?.name ?? 'files' }), field('Name', 'name', { value: 'report.pdf' }),
    field('Size', 'amount', { type: 'number', min: 0, step: 'any', value: 1 }),
    field('Unit', 'unit', { options: ['KiB', 'MiB', 'GiB', 'TiB'].map((unit, i) => [1024 ** (i + 1), unit]), value: 1024 ** 3 }));
  await explain();
  return [question, answer];
}

function describe(plan) {
  const chance = plan.loss?.yearly_chance;
  return [
    facts(
      ['Policy', foreign(plan.policy)], ['Safety', outlook(plan)],
      ...plan.layouts.map(layout => [`Layout ${layout.code}`, foreign(`Any ${layout.needed} of ${layout.backends.join(', ')}`)]),
      ['Space', `${plan.overhead.toFixed(2)} times its size`], ['Monthly cost', money(plan.monthly_cost)],
      plan.loss && ['Chance of loss', [chance < 1e-9 ? 'Under one in a billion a year' : `About one in ${Number((1 / chance).toPrecision(1)).toLocaleString('en')} a year`,
        hint(`If backends fail independently, ${100 * plan.loss.domain_failures_per_year}% of them a year, and each is rebuilt in ${plan.loss.repair_hours} hours.`)]]),
    plan.problem && notice('warn', prose(plan.problem)),
  ];
}
