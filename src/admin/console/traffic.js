// The overview's charts, from the counts that the store keeps.

import { get } from './api.js';
import { SPANS, chart } from './chart.js';
import { h } from './dom.js';
import { poll } from './poll.js';

/** @import { Activity, Status } from './types.js' */
/** @import { Span } from './chart.js' */

const EVERY_MS = 5000;

/**
 * Gives a function that draws them as they are now.
 * @param {AbortSignal} signal
 * @param {() => void} changed
 */
export function traffic(signal, changed) {
  /** @type {Activity | undefined} */
  let activity;
  let span = SPANS[0];
  const work = async () => {
    activity = JSON.parse(await get('activity', signal));
    changed();
    return EVERY_MS;
  };
  // The status tells of any failure.
  poll(signal, work, () => {});

  /** @param {Span} choice */
  const button = (choice) => {
    const onclick = () => {
      span = choice;
      changed();
    };
    return h('button', { class: 'small', 'data-key': choice.name, 'aria-pressed': String(choice === span), onclick }, `Last ${choice.name}`);
  };

  /** @param {Status} status */
  return ({ store }) => h('section', { class: 'charts', 'aria-label': 'Traffic' },
    chart('Throughput', activity, span, [
      { name: 'accepted', label: 'Accepted' },
      { name: 'delivered', label: 'Delivered' },
      { name: 'failed', label: 'Failed' },
    ]),
    chart('Stripe API', activity, span, [{ name: 'stripe_requests', label: 'Requests' }]),
    h('div', { class: 'buttons' },
      SPANS.map(button),
      store.type === 'postgres' && h('span', { class: 'muted' }, 'The charts and the backlog cover all replicas. Troubles and counts of webhooks are this one’s.'),
    ),
  );
}
