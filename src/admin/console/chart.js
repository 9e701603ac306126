// A small line chart of rates over the last few minutes.

import { h, svg } from './dom.js';
import { duration, number, rounded } from './format.js';
import { HISTORY_MS } from './monitor.js';

/** @import { Rates } from './monitor.js' */
/** @import { Totals } from './types.js' */

const SIZE = 100;
const SHORTEST_SPAN_MS = 30_000;

/**
 * @param {string} title
 * @param {Rates[]} rates
 * @param {{name: keyof Totals, label: string}[]} series
 */
export function chart(title, rates, series) {
  const latest = rates.at(-1);
  const end = latest?.at ?? 0;
  const span = Math.min(Math.max(end - (rates.at(0)?.at ?? 0), SHORTEST_SPAN_MS), HISTORY_MS);
  const peak = Math.max(0, ...rates.flatMap((point) => series.map(({ name }) => point[name])));
  const top = roundUp(peak);
  const runs = [...new Set(rates.map(({ run }) => run))].map((run) =>
    rates.filter((point) => point.run === run),
  );

  /** @param {Rates} point */
  const x = (point) => (SIZE * (1 - (end - point.at) / span)).toFixed(2);
  const shapes = series.flatMap(({ name }) => runs.map((run) => {
    const line = run.map((point) => `${x(point)},${(SIZE * (1 - point[name] / top)).toFixed(2)}`);
    const area = [`${x(run[0])},${SIZE}`, ...line, `${x(run[run.length - 1])},${SIZE}`];
    return svg('g', { class: name },
      svg('polygon', { points: area.join(' ') }),
      svg('polyline', { points: line.join(' ') }),
    );
  }));
  const legend = series.map(({ name, label }) =>
    h('span', { class: `legend ${name}` }, `${label} `, h('b', {}, latest ? `${rounded(latest[name])}/s` : '–')),
  );
  const picture = {
    viewBox: `0 0 ${SIZE} ${SIZE}`,
    preserveAspectRatio: 'none',
    role: 'img',
    'aria-label': `${title}: at most ${rounded(peak)} a second in the last ${duration(span)}`,
  };

  return h('figure', { class: 'card chart' },
    h('figcaption', {}, h('h2', {}, title), legend),
    h('div', { class: 'scale' }, [top, top / 2, 0].map((value) => h('span', {}, number(value)))),
    svg('svg', picture, svg('path', { d: `M0 0H${SIZE}M0 ${SIZE / 2}H${SIZE}M0 ${SIZE}H${SIZE}` }), shapes),
    h('div', { class: 'span' },
      h('span', {}, rates.length > 1 ? `${duration(span)} ago` : 'Taking the first samples…'),
      h('span', {}, 'now'),
    ),
  );
}

/** @param {number} peak Gives a top for the scale whose half is a round number too. */
function roundUp(peak) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return unit * ([1, 2, 4, 6, 8].find((step) => unit * step >= peak) ?? 10);
}
