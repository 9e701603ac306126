// Repeating a request gently: one at a time, less often when it is slow, never in a hidden tab.

/** A search that is costly for the store gets at most a tenth of its time. */
const REST_PER_WORK = 9;
const LONGEST_REST_MS = 30_000;

/** @type {Set<() => void>} */
const running = new Set();

/** Makes every poll go now, or as soon as its current request ends. */
export function refresh() {
  for (const wake of running) wake();
}

document.addEventListener('visibilitychange', refresh);

/**
 * @param {AbortSignal} signal Ends the polling.
 * @param {() => Promise<number>} work Gives the milliseconds to rest for.
 * @param {(error: unknown) => void} failed
 * @param {number} [longestRest] For one that was slow.
 */
export async function poll(signal, work, failed, longestRest = LONGEST_REST_MS) {
  let wake = () => {};
  const waker = () => wake();
  running.add(waker);
  signal.addEventListener('abort', waker);

  // A link that is opened in a background tab loads once, so that it is ready when looked at.
  for (let first = true; !signal.aborted; first = false) {
    /** @type {Promise<void>} */
    const woken = new Promise((resolve) => (wake = resolve));
    let timer;
    if (first || !document.hidden) {
      const started = performance.now();
      const rest = await work().catch((error) => {
        if (!signal.aborted) failed(error);
        return 3000;
      });
      const earned = Math.min((performance.now() - started) * REST_PER_WORK, longestRest);
      timer = setTimeout(wake, Math.max(rest, earned));
    }
    await woken;
    clearTimeout(timer);
  }
  running.delete(waker);
}

/**
 * Gives a maker of signals, each of which ends when the next is made or `signal` ends.
 * @param {AbortSignal} signal
 */
export function turns(signal) {
  let turn = new AbortController();
  signal.addEventListener('abort', () => turn.abort());
  return () => {
    turn.abort();
    turn = new AbortController();
    return turn.signal;
  };
}
