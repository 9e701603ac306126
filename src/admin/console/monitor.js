// Follows the gateway's status for every view.

import { ApiError, get } from './api.js';
import { setClock } from './format.js';
import { poll } from './poll.js';

/** @import { Status } from './types.js' */

const EVERY_MS = 2000;
/** After this long with no answer, the last status is shown as stale. The request goes on. */
const LATE_MS = 3000;

/** @type {Status | undefined} */
let latest;

/** For a dialog, which offers the names that are in it. */
export function latestStatus() {
  return latest;
}

export class Monitor extends EventTarget {
  /** @type {Status | undefined} The latest, which is stale while there is an `error`. */
  status;
  /** @type {unknown} */
  error;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    super();
    /** @param {unknown} error */
    const failed = (error) => {
      this.error = error;
      this.dispatchEvent(new Event('change'));
    };
    const work = async () => {
      const timer = setTimeout(() => failed(new ApiError(0, 'its answer is late')), LATE_MS);
      /** @type {Status} */
      const status = JSON.parse(await get('status', signal).finally(() => clearTimeout(timer)));
      [this.status, this.error, latest] = [status, undefined, status];
      setClock(status.now);
      this.dispatchEvent(new Event('change'));
      return EVERY_MS;
    };
    poll(signal, work, failed, LATE_MS);
  }
}
