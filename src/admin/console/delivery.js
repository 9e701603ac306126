// One delivery of an event: where it goes, how far it got, and what was fetched for it.

import { h } from './dom.js';
import { count, duration } from './format.js';
import { jsonBlock, pick } from './json.js';
import { message } from './message.js';
import { recoveryButton } from './recovery.js';
import { timeline } from './timeline.js';
import { ageOf, badge, facts, moment, prose, toneOf } from './widgets.js';

/** @import { Delivery, Part, Selection, Sent } from './types.js' */

/** @type {Record<string, string>} */
const WAITING_FOR = {
  sink: 'waiting for the sink to confirm',
  hydration: 'waiting for Stripe’s API',
  earlier_fetch: 'waiting for the fetches of earlier events',
  condition: 'waiting for its condition to be decided',
  retry: 'waiting to be tried again',
  earlier_delivery: 'behind an earlier delivery with its key',
};

/**
 * @param {Delivery} delivery
 * @param {string | undefined} json The same, as it came.
 * @param {boolean} hasParts False if they have been erased, or are hidden from this caller.
 * @param {Sent | undefined} sent
 * @param {Selection} [event] Given if the card is to have actions of its own.
 */
export function deliveryCard(delivery, json, hasParts, sent, event) {
  const { state, sink, target, last_error: error, held_by: held } = delivery;
  const own = { ...event, state, sink };
  const unsettled = state === 'dead' || state === 'pending';
  /** @param {string} text */
  const mono = (text) => text && h('span', { class: 'mono' }, text);
  /** @param {'key' | 'target' | 'routing_key'} part One that is not known yet holds its template. */
  const address = (part) =>
    delivery.not_known.includes(part) ? [h('span', { class: 'muted' }, 'not known yet: '), mono(delivery[part])] : mono(delivery[part]);
  const lacksTarget = delivery.not_known.includes('target');

  return h('div', { class: 'delivery' },
    h('header', {},
      badge(state),
      h('h4', {}, sink, target && !lacksTarget && h('span', { class: 'muted' }, ` → ${target}`)),
      delivery.replay && h('span', { class: 'chip' }, delivery.as_sent ? 'replay as sent' : 'replay'),
      h('span', { class: 'muted progress' }, progress(delivery)),
    ),
    held && h('p', { class: `error held ${toneOf(held.state)}`, 'data-key': 'held' },
      `The sink has been ${held.state} for `, ageOf(held.since), held.state === 'paused' ? ' ' : ': ', prose(held.cause),
    ),
    error && error !== held?.cause && state !== 'delivered' && h('p', { class: `error ${toneOf(state)}` }, !unsettled && 'Last error: ', prose(error)),
    facts([
      ['Rule', delivery.rule],
      ['Shared with', delivery.rules.filter((rule) => rule !== delivery.rule).join(', ')],
      ['Condition', mono(conditions(delivery))],
      ['Target', lacksTarget && address('target')],
      ['Ordering key', address('key')],
      ['Routing key', address('routing_key')],
      ['Keeps', mono(delivery.keep?.join(', ') ?? '')],
      ['Redacts', mono((sent ?? delivery).redact.join(', '))],
      ['Next attempt', delivery.next_attempt_at && moment(delivery.next_attempt_at)],
      ['HTTP status', delivery.http_status?.toString()],
    ]),
    timeline(delivery.timeline ?? []),
    sent && message(sent),
    hasParts && delivery.hydrate.map((part) => hydration(delivery, part, pick(json, part, 'object'))),
    event && unsettled && h('footer', { class: 'buttons' },
      state === 'dead' && recoveryButton('retry', own, 'Retry for this sink…'),
      recoveryButton('move', own, 'Move for this sink…'),
      recoveryButton('discard', own, 'Discard for this sink…'),
    ),
  );
}

/** @param {Delivery} delivery */
function conditions({ conditions: all }) {
  return all.map((condition) => (all.length > 1 ? `${condition.rule}: ${condition.if}` : condition.if)).join('; ');
}

/** @param {Delivery} delivery */
function progress({ state, attempts, waiting_for, queued_at, settled_at }) {
  const took = state === 'delivered' && settled_at && `in ${duration(Date.parse(settled_at) - Date.parse(queued_at))}`;
  const waiting = waiting_for && WAITING_FOR[waiting_for];
  return [took, waiting, attempts > 0 && count(attempts, 'attempt')].filter(Boolean).join(' · ');
}

/**
 * @param {Delivery} delivery
 * @param {Part} part
 * @param {string | undefined} object What was fetched.
 */
function hydration(delivery, part, object) {
  const name = h('span', {}, part === 'event' ? 'Input: the fetched event' : 'Input: the fetched object');
  const fetched = delivery[part];
  if (!fetched || fetched.status === 'none') {
    return h('div', { class: 'part', 'data-key': part }, name, h('span', { class: 'muted' }, absence(delivery, part)));
  }
  return h('details', { 'data-key': part },
    h('summary', { class: 'part' }, name, badge(fetched.status)),
    h('p', { class: 'muted note' }, 'This is as Stripe gave it, before any field was left out of the message.'),
    facts([
      ['Requested', fetched.fetched_at && moment(fetched.fetched_at)],
      ['API version', fetched.api_version],
      ['Error', fetched.error?.message],
    ]),
    object && jsonBlock(object),
  );
}

/**
 * Why a part that the rule asked for is not there.
 * @param {Delivery} delivery
 * @param {Part} part
 */
function absence(delivery, part) {
  if (delivery[part] || ['delivered', 'filtered'].includes(delivery.state)) return 'nothing to fetch';
  return delivery.waiting_for === 'hydration' ? 'not fetched yet' : 'not fetched';
}
