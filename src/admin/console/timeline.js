// What has happened to one delivery, in order.

import { h } from './dom.js';
import { count, shortTime } from './format.js';
import { moment, prose } from './widgets.js';

/** @import { TimelineEntry } from './types.js' */
/** @import { Tone } from './widgets.js' */

/** @type {Record<string, [words: string, tone: Tone]>} */
const KINDS = {
  received: ['Received', 'plain'],
  replayed: ['Replayed', 'plain'],
  fetched: ['Fetched', 'plain'],
  fetch_failed: ['Could not fetch', 'warn'],
  stepped_aside: ['Gave up its place', 'warn'],
  failed: ['Failed', 'warn'],
  dead: ['Became a dead letter', 'bad'],
  retried: ['Retried', 'plain'],
  discarded: ['Discarded', 'plain'],
  superseded: ['Superseded', 'plain'],
  filtered: ['Filtered', 'plain'],
  confirmed: ['Confirmed', 'good'],
  erased: ['Erased', 'plain'],
  omitted: ['Other failures and actions', 'plain'],
};

/** @param {TimelineEntry[]} entries */
export function timeline(entries) {
  return h('ol', { class: 'timeline', 'aria-label': 'Timeline' }, entries.map(item));
}

/** @param {TimelineEntry} entry */
function item({ kind, at, times, last_at: last, part, cause, by }) {
  const [words, tone] = KINDS[kind] ?? [kind, 'plain'];
  return h('li', { class: tone },
    h('span', {},
      words,
      part && (part === 'event' ? ' the full event' : ' the object'),
      by && ' by ', by && h('b', {}, by),
      last && h('span', { class: 'muted' }, ` · ${count(times, 'time')}, until ${shortTime(last)}`),
    ),
    moment(at),
    cause && h('p', { class: 'muted' }, prose(cause)),
  );
}
