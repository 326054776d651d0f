// A bar chart of two stacked counts over time.

import { h, svg } from './dom.js';
import { clock } from './format.js';

// chart takes the API's points, and for each of their two values a label and a colour's class.
export function chart(points, series, format, whenEmpty) {
  const totals = series.map((_, i) => points.reduce((sum, point) => sum + point.values[i], 0));
  const most = Math.max(...points.map(({ values }) => values[0] + values[1]));
  const summary = series.map(({ label }, i) => `${label} ${format(totals[i])}`);
  const bars = points.map(({ start, values }, x) => {
    const heights = values.map(value => value && Math.max(2, 96 * value / most));
    return svg('g', null,
      svg('title', null, `${clock(start)}: ${series.map(({ label }, i) => `${label} ${format(values[i])}`).join(', ')}`),
      svg('rect', { class: 'slot', x: x + 0.12, width: 0.76, y: 0, height: 100 }),
      series.map(({ tone }, i) => svg('rect', { class: tone, x: x + 0.12, width: 0.76, y: 100 - heights[0] - i * heights[1], height: heights[i] })));
  });
  return h('figure', { class: 'chart' },
    h('figcaption', null, series.map(({ tone }, i) => h('span', { class: `legend ${tone}` }, summary[i]))),
    h('div', { class: 'plot' },
      svg('svg', { viewBox: `0 0 ${points.length} 100`, preserveAspectRatio: 'none', role: 'img', 'aria-label': summary.join(', ') }, bars),
      h('span', { class: most ? 'peak' : 'nothing' }, most ? format(most) : whenEmpty)),
    h('div', { class: 'axis' }, h('span', null, points.length > 24 ? 'An hour ago' : 'A day ago'), h('span', null, 'Now')));
}
