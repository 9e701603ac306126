// The overview's charts, from the counts that the store keeps.

import { get } from './api.js';
import { PERIODS, chart } from './chart.js';
import { h } from './dom.js';
import { poll } from './poll.js';
import { currentRoute } from './route.js';

/** @import { Activity, Status } from './types.js' */
/** @import { Period } from './chart.js' */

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
    const period = PERIODS.find(({ name }) => name === currentRoute().period) ?? PERIODS[0];
    /** @param {Period} choice */
    const button = (choice) => {
      const onclick = () => location.replace(`#/?last=${choice.name}`);
      return h('button', { class: 'small', 'data-key': choice.name, 'aria-pressed': String(choice === period), onclick }, `Last ${choice.name}`);
    };
    return h('section', { class: 'charts', 'aria-label': 'Traffic' },
      chart('Throughput', activity, period, [
        { name: 'accepted', label: 'Accepted' },
        { name: 'delivered', label: 'Delivered' },
        { name: 'failed', label: 'Failed' },
      ]),
      chart('Stripe API', activity, period, [{ name: 'stripe_requests', label: 'Requests' }]),
      h('div', { class: 'buttons' },
        PERIODS.map(button),
        store.type === 'postgres' && h('span', { class: 'muted' }, 'The charts, the backlog and the troubles cover all replicas.'),
      ),
    );
  };
}
