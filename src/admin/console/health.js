// The status summed up: the backlog over all sinks, and one verdict.

import { count } from './format.js';

/** @import { Status } from './types.js' */
/** @import { Tone } from './widgets.js' */

/**
 * Missing if the store did not answer, when the API's zeros mean nothing.
 * @param {Status} status
 */
export function backlog({ store, sinks }) {
  if (store.size_bytes === null) return undefined;
  return {
    pending: sinks.reduce((sum, sink) => sum + sink.pending, 0),
    dead: sinks.reduce((sum, sink) => sum + sink.dead, 0),
    oldest: sinks.flatMap((sink) => sink.oldest_pending_at ?? []).sort().at(0),
  };
}

/**
 * @param {Status} status
 * @returns {{tone: Tone, word: string, headline: string}}
 */
export function verdict(status) {
  const dead = backlog(status)?.dead;
  const blocked = status.troubles.filter((trouble) => trouble.blocked).length;
  const failing = status.troubles.length - blocked;
  if (dead === undefined) {
    return { tone: 'bad', word: 'store down', headline: 'The store is not answering' };
  }
  if (blocked) {
    const others = failing ? `, and ${count(failing, 'more is', 'more are')} being retried` : '';
    const headline = `${count(blocked, 'trouble needs', 'troubles need')} you${others}`;
    return { tone: 'bad', word: 'blocked', headline };
  }
  if (failing) {
    const headline = `${count(failing, 'trouble is', 'troubles are')} being retried`;
    return { tone: 'warn', word: 'failing', headline };
  }
  if (status.draining) {
    return { tone: 'warn', word: 'draining', headline: 'The gateway is shutting down' };
  }
  if (dead) {
    const headline = `${count(dead, 'dead letter waits', 'dead letters wait')} for you`;
    return { tone: 'warn', word: 'needs attention', headline };
  }
  if (status.pauses.length) {
    return { tone: 'plain', word: 'paused', headline: `No trouble, and ${count(status.pauses.length, 'pause is', 'pauses are')} in force` };
  }
  return { tone: 'good', word: 'healthy', headline: 'Everything is healthy' };
}
