// The overview's charts, from the counts that the store keeps.

import { get } from './api.js';
import { SPANS, chart } from './chart.js';
import { h } from './dom.js';
import { poll } from './poll.js';
import { currentRoute } from './route.js';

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
  const work = async () => {
    activity = JSON.parse(await get('activity', signal));
    changed();
    return EVERY_MS;
  };
  // The status tells of any failure.
  poll(signal, work, () => {});

  /** @param {Status} status */
  return ({ store }) => {
    const span = SPANS.find(({ name }) => name === currentRoute().span) ?? SPANS[0];
    /** @param {Span} choice */
    const button = (choice) => {
      const onclick = () => location.replace(`#/?last=${choice.name}`);
      return h('button', { class: 'small', 'data-key': choice.name, 'aria-pressed': String(choice === span), onclick }, `Last ${choice.name}`);
    };
    return h('section', { class: 'charts', 'aria-label': 'Traffic' },
      chart('Throughput', activity, span, [
        { name: 'accepted', label: 'Accepted' },
        { name: 'delivered', label: 'Delivered' },
        { name: 'failed', label: 'Failed' },
      ]),
      chart('Stripe API', activity, span, [{ name: 'stripe_requests', label: 'Requests' }]),
      h('div', { class: 'buttons' },
        SPANS.map(button),
        store.type === 'postgres' && h('span', { class: 'muted' }, 'The charts, the backlog and the troubles cover all replicas.'),
      ),
    );
  };
}
