// Follows the gateway's status for every view.

import { get } from './api.js';
import { setClock } from './format.js';
import { poll } from './poll.js';

/** @import { Status } from './types.js' */

const EVERY_MS = 2000;

export class Monitor extends EventTarget {
  /** @type {Status | undefined} The latest, which is stale while there is an `error`. */
  status;
  /** @type {unknown} */
  error;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    super();
    const work = async () => {
      /** @type {Status} */
      const status = JSON.parse(await get('status', signal));
      [this.status, this.error] = [status, undefined];
      setClock(status.now);
      this.dispatchEvent(new Event('change'));
      return EVERY_MS;
    };
    poll(signal, work, (error) => {
      this.error = error;
      this.dispatchEvent(new Event('change'));
    });
  }
}
