// The picture of where a file's shards lie: a row for each backend, and a column for each segment.

import { foreign, h } from '../lib/dom.js';
import { count, size, survives } from '../lib/format.js';
import { badge, hint, row } from '../lib/ui.js';

const maxColumns = 48;
// From the best. A column that stands for several segments shows the worst.
const kinds = ['none', 'data', 'parity', 'offline', 'missing', 'damaged'];
const labels = { data: 'Data', parity: 'Parity', offline: 'Offline', missing: 'Missing', damaged: 'Damaged' };

const line = (name, cells, note, sound) => [
  h('span', { class: 'holder' }, foreign(name)),
  h('span', { class: 'cells' }, cells.map(kind => h('i', { class: `shard ${kind}`, title: labels[kind] }))),
  h('span', { class: sound ? 'hint' : 'fault' }, note),
];

const copies = mirrors => [
  h('p', null, 'It is so small that it lies in the log, encrypted, which each of these mirrors keeps.'),
  h('div', { class: 'shards' }, mirrors.map(({ name, online }) => line(name, [online ? 'data' : 'offline'], online ? 'Online' : 'Offline', online))),
];

export function shards({ segments, mirrors }) {
  if (!segments.length) return copies(mirrors);
  const columns = Math.min(maxColumns, segments.length);
  const backends = new Map();
  segments.forEach((segment, at) => {
    const column = Math.floor(at * columns / segments.length);
    for (const layout of segment.layouts) {
      layout.shards.forEach((shard, i) => {
        if (!backends.has(shard.backend)) backends.set(shard.backend, { cells: Array(columns).fill(0), bytes: 0 });
        const held = backends.get(shard.backend);
        const kind = shard.state !== 'ok' ? shard.state : i < parseInt(layout.code, 10) ? 'data' : 'parity';
        held.cells[column] = Math.max(held.cells[column], kinds.indexOf(kind));
        held.bytes += shard.size;
      });
    }
  });
  const tolerance = segments.reduce((least, segment) => Math.min(least, segment.tolerance), Infinity);
  const state = ['lost', 'degraded', 'healthy'].find(worst => segments.some(segment => segment.state === worst));
  const codes = [...new Set(segments.map(segment => segment.layouts.map(layout => layout.code).join(' and ')))];
  const seen = new Set([...backends.values()].flatMap(held => held.cells));
  return [
    row(badge({ lost: 'bad', degraded: 'warn', healthy: 'good' }[state], { lost: 'Unreadable', degraded: 'Degraded', healthy: 'Healthy' }[state]),
      h('span', null, state !== 'lost' && `${survives(tolerance)}. `, `${count(segments.length, 'segment')}, coded ${codes.join(' or ')}.`)),
    h('div', { class: 'shards' }, [...backends].sort(([a], [b]) => a.localeCompare(b)).map(([name, { cells, bytes }]) => {
      const worst = kinds[Math.max(...cells)];
      const sound = worst === 'data' || worst === 'parity';
      return line(name, cells.map(cell => kinds[cell]), sound ? size(bytes) : labels[worst], sound);
    })),
    row(kinds.filter((kind, i) => labels[kind] && seen.has(i)).map(kind => h('span', { class: 'key' }, h('i', { class: `shard ${kind}` }), labels[kind]))),
  ];
}
