// Follows the gateway's status for every view, and turns its running totals into rates.

import { get } from './api.js';
import { setClock } from './format.js';
import { poll } from './poll.js';

/** @import { Status, Totals } from './types.js' */
/** @typedef {Totals & {at: number, run: number}} Rates A second, within one unbroken run of samples. */

const EVERY_MS = 2000;
export const HISTORY_MS = 300_000;
/** Rates are means over this many intervals, so that light traffic does not read as spikes. */
const SMOOTHING = 3;
/** A longer silence, such as that of a hidden tab, is left as a gap. */
const LONGEST_INTERVAL_MS = 45_000;

export class Monitor extends EventTarget {
  /** @type {Status | undefined} The latest, which is stale while there is an `error`. */
  status;
  /** @type {unknown} */
  error;
  /** @type {Rates[]} */
  rates = [];
  /** @type {Status[]} */
  #recent = [];
  #run = 0;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    super();
    const work = async () => {
      this.#take(JSON.parse(await get('status', signal)));
      return EVERY_MS;
    };
    poll(signal, work, (error) => {
      this.error = error;
      this.dispatchEvent(new Event('change'));
    });
  }

  /** @param {Status} status */
  #take(status) {
    const at = Date.parse(status.now);
    const last = this.status;
    // Totals start again with each process.
    if (last?.started_at !== status.started_at || at - Date.parse(last.now) > LONGEST_INTERVAL_MS) {
      this.#recent = [];
      this.#run++;
    }
    const base = this.#recent.at(0);
    const seconds = base ? (at - Date.parse(base.now)) / 1000 : 0;
    if (base && seconds > 0) {
      /** @param {keyof Totals} name */
      const rate = (name) => (status.totals[name] - base.totals[name]) / seconds;
      this.rates = this.rates.filter((rates) => at - rates.at <= HISTORY_MS);
      this.rates.push({
        at,
        run: this.#run,
        accepted: rate('accepted'),
        delivered: rate('delivered'),
        stripe_requests: rate('stripe_requests'),
      });
    }
    this.#recent = [...this.#recent, status].slice(-SMOOTHING);
    [this.status, this.error] = [status, undefined];
    setClock(status.now);
    this.dispatchEvent(new Event('change'));
  }
}
