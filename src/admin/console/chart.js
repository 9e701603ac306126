// A small chart of counts a minute, over the last day or hour.

import { h, svg } from './dom.js';
import { number, rounded } from './format.js';

/** @import { Activity, Totals } from './types.js' */
/** @typedef {{name: string, minutes: number, perPoint: number, ticks: string[]}} Period */

const SIZE = 100;
const MINUTE_MS = 60_000;

/** @type {Period[]} */
export const PERIODS = [
  { name: 'day', minutes: 1440, perPoint: 10, ticks: ['24h ago', '18h', '12h', '6h', 'now'] },
  { name: 'hour', minutes: 60, perPoint: 1, ticks: ['1h ago', '45m', '30m', '15m', 'now'] },
];

/**
 * @param {string} title
 * @param {Activity | undefined} activity
 * @param {Period} period
 * @param {{name: keyof Totals, label: string}[]} series
 */
export function chart(title, activity, period, series) {
  const lines = series.map(({ name, label }) => ({ name, label, counts: countsOf(activity, period, name) }));
  const peak = Math.max(...lines.flatMap(({ counts }) => counts)) / period.perPoint;
  const top = roundUp(peak);

  const shapes = lines.filter(({ counts }) => counts.some(Boolean)).map(({ name, counts }) => {
    // A step for each point, so that one busy minute keeps its width.
    const line = counts.flatMap((count, at) => [at, at + 1].map((edge) =>
      `${((SIZE * edge) / counts.length).toFixed(2)},${(SIZE * (1 - count / period.perPoint / top)).toFixed(2)}`,
    ));
    return svg('g', { class: name },
      svg('polygon', { points: [`0,${SIZE}`, ...line, `${SIZE},${SIZE}`].join(' ') }),
      svg('polyline', { points: line.join(' ') }),
    );
  });
  const legend = lines.map(({ name, label, counts }) =>
    h('span', { class: `legend ${name}` }, `${label} `, h('b', {}, activity ? number(counts.reduce((a, b) => a + b)) : '–')),
  );
  const picture = {
    viewBox: `0 0 ${SIZE} ${SIZE}`,
    preserveAspectRatio: 'none',
    role: 'img',
    'aria-label': `${title}: at most ${rounded(peak)} a minute in the last ${period.name}`,
  };

  return h('figure', { class: 'card chart' },
    h('figcaption', {}, h('h2', {}, title), legend),
    h('div', { class: 'scale' }, [`${number(top)}/min`, number(top / 2), '0'].map((text) => h('span', {}, text))),
    svg('svg', picture, svg('path', { d: `M0 0H${SIZE}M0 ${SIZE / 2}H${SIZE}M0 ${SIZE}H${SIZE}` }), shapes),
    h('div', { class: 'ticks' }, period.ticks.map((tick) => h('span', {}, tick))),
  );
}

/**
 * The count at each point, oldest first.
 * @param {Activity | undefined} activity
 * @param {Period} period
 * @param {keyof Totals} name
 */
function countsOf(activity, { minutes, perPoint }, name) {
  /** @type {number[]} */
  const counts = Array(minutes / perPoint).fill(0);
  if (!activity) return counts;
  for (const minute of activity.minutes) {
    // Another replica's clock may be ahead.
    const age = Math.max(Date.parse(activity.now) - Date.parse(minute.at), 0) / MINUTE_MS;
    if (age < minutes) counts[Math.floor(age / perPoint)] += minute[name];
  }
  return counts.reverse();
}

/** @param {number} peak Gives a top for the scale whose half is a round number too. */
function roundUp(peak) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return unit * ([1, 2, 4, 6, 8].find((step) => unit * step >= peak) ?? 10);
}
