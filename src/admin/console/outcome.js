// What each action does, and what it has changed, in words.

import { h } from './dom.js';
import { count, number } from './format.js';
import { eventsLink } from './route.js';

/** @import { Change } from './types.js' */
/** @typedef {keyof typeof ACTIONS} Action */

const LEFT_SHOWN = 10;

export const ACTIONS = {
  retry: {
    verb: 'Retry',
    done: 'Retried',
    effect: 'Dead deliveries go to the back of their queues. What a broker has confirmed is not sent again.',
    none: 'No dead delivery matches.',
  },
  replay: {
    verb: 'Replay',
    done: 'Replayed',
    effect: 'Events are routed and hydrated afresh, by today’s rules. Consumers that have had an event get it again.',
    none: 'Today’s rules route no event that matches.',
    left: 'A sink that had the message has left the config.',
  },
  move: {
    verb: 'Move',
    done: 'Moved',
    effect: 'Unsent deliveries are replaced by new ones, made by today’s rules. The old ones are marked as superseded.',
    none: 'No dead or pending delivery can be moved.',
    left: 'Today’s rules make no new delivery for that sink.',
  },
  erase: {
    verb: 'Erase',
    done: 'Erased',
    effect: 'The payloads and fetched parts of all stored events that mention this id are removed for good. The list’s other filters do not apply, and what the brokers have is not touched.',
    none: 'No event that mentions it can be erased.',
    left: 'A delivery is dead or pending. Erase again once it is delivered, or choose to give it up.',
  },
  discard: {
    verb: 'Discard',
    done: 'Discarded',
    effect: 'The deliveries are given up. Only a replay can send them after that, while the event is still stored.',
    none: 'No dead or pending delivery matches.',
  },
};

/** @returns {Change} */
export function nothing() {
  return { events: 0, deliveries: 0, undecided: 0, still_dead: 0, unfetched: 0, left: [], sinks: {} };
}

/**
 * @param {Change} total
 * @param {Change} step
 */
export function add(total, step) {
  for (const name of /** @type {const} */ (['events', 'deliveries', 'undecided', 'still_dead', 'unfetched'])) total[name] += step[name];
  total.left = total.left.concat(step.left);
  const sinks = new Map(Object.entries(total.sinks));
  for (const [sink, more] of Object.entries(step.sinks)) sinks.set(sink, (sinks.get(sink) ?? 0) + more);
  total.sinks = Object.fromEntries(sinks);
}

/**
 * @param {Action} action
 * @param {Change} change
 */
export function words(action, { events, deliveries }) {
  const [ofEvents, ofDeliveries] = [count(events, 'event'), count(deliveries, 'delivery', 'deliveries')];
  if (action !== 'erase') return `${ofDeliveries} of ${ofEvents}`;
  return deliveries ? `${ofEvents}, discarding ${ofDeliveries}` : ofEvents;
}

/**
 * @param {Action} action
 * @param {Change} change
 */
export function outcome(action, change) {
  return `${change.undecided ? 'Queued' : ACTIONS[action].done} ${words(action, change)}`;
}

/**
 * @param {Action} name
 * @param {Change} change
 */
export function details(name, { sinks, undecided, still_dead: dead, left, unfetched }) {
  const action = ACTIONS[name];
  const shares = Object.entries(sinks).map(([sink, share]) => `${number(share)} to ${sink}`).join(', ');
  return [
    shares && `${shares}.`,
    undecided && `${number(undecided)} may yet be filtered by a condition.`,
    dead && `${count(dead, 'dead letter stays', 'dead letters stay')} dead. Retry or move them instead, or discard them afterwards.`,
    left.length && 'left' in action && `${count(left.length, 'event is', 'events are')} left. ${action.left}`,
    unfetched && `${count(unfetched, 'event is', 'events are')} still to be fetched, so erase again afterwards.`,
  ].filter(Boolean).join(' ');
}

/**
 * @param {Change} change
 * @param {() => void} onclick
 */
export function leftEvents({ left }, onclick) {
  const links = left.slice(0, LEFT_SHOWN).map((id) => h('li', {}, h('a', { class: 'mono', href: eventsLink({}, id), onclick }, id)));
  return left.length > 0 && h('ul', { class: 'left' }, links, left.length > LEFT_SHOWN && h('li', {}, `and ${number(left.length - LEFT_SHOWN)} more`));
}
