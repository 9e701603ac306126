// One event's story: what it is, which rules took it where, and its payload.

import { ApiError, get } from './api.js';
import { deliveryCard } from './delivery.js';
import { h, patch } from './dom.js';
import { jsonBlock, pick } from './json.js';
import { poll } from './poll.js';
import { recoveryButton } from './recovery.js';
import { eventsLink } from './route.js';
import { ageOf, badge, copyButton, empty, explain, facts, moment, prose } from './widgets.js';

/** @import { EventList, EventRecord, Filter, Sent } from './types.js' */

const WHILE_PENDING_MS = 1000;
const OTHERWISE_MS = 5000;

/**
 * Draws the event into `panel`, and keeps it current until `signal` ends.
 * @param {HTMLElement} panel
 * @param {string} id
 * @param {Filter} filter That of the list, to go back to.
 * @param {AbortSignal} signal
 */
export function showEvent(panel, id, filter, signal) {
  const link = new URL(eventsLink({}, id), location.href).href;
  const notice = h('div', { role: 'status' });
  const content = h('div', {}, h('p', { class: 'empty loading' }, 'Loading…'));
  panel.replaceChildren(
    h('header', {},
      h('span', { class: 'mono id', title: id }, id),
      copyButton('Copy link', link),
      h('a', { class: 'button quiet small', href: eventsLink(filter), 'aria-keyshortcuts': 'Escape' }, 'Close'),
    ),
    notice,
    content,
  );

  const path = `events/${encodeURIComponent(id)}`;
  let shown = '';
  const work = async () => {
    const text = await get(path, signal);
    /** @type {EventList} */
    const { events } = JSON.parse(text);
    // A reload can change what a delivery would send, and nothing in its record.
    const isOpen = events.some(({ state }) => state === 'dead' || state === 'pending');
    if (text !== shown || isOpen) {
      const sent = events.some(({ withheld }) => withheld) ? [] : await messages(path, signal);
      // There is one for each source that received the event.
      patch(content, events.map((event, at) => story(event, pick(text, 'events', at), sent, filter)));
    }
    shown = text;
    patch(notice);
    return events.some(({ deliveries }) => deliveries.some(({ state }) => state === 'pending')) ? WHILE_PENDING_MS : OTHERWISE_MS;
  };
  poll(signal, work, (error) => {
    const isGone = error instanceof ApiError && error.status === 404;
    if (shown && !isGone) return patch(notice, h('p', { class: 'error warn' }, `Not updating. ${explain(error)[0]}.`));
    shown = '';
    patch(notice);
    patch(content, isGone
      ? empty('No such event', 'It never arrived, or it is past `store.retention`. `thinbridge backfill` takes in what Stripe has and the store lacks.')
      : empty(...explain(error)));
  });
}

/**
 * @param {string} path The event's.
 * @param {AbortSignal} signal
 * @returns {Promise<Sent[]>} Nothing if the store cannot give them, as when the event's body is damaged.
 */
async function messages(path, signal) {
  const text = await get(`${path}/sent`, signal).catch((error) => {
    if (error instanceof ApiError && error.status === 503) return '[]';
    throw error;
  });
  return JSON.parse(text).map((/** @type {Sent} */ own, /** @type {number} */ at) => ({ ...own, body: pick(text, at, 'body') }));
}

/**
 * @param {EventRecord} event
 * @param {string | undefined} json The same, as it came.
 * @param {Sent[]} sent
 * @param {Filter} filter
 */
function story(event, json, sent, filter) {
  const { id, source, deliveries, erased, withheld, object_id: object } = event;
  const isWhole = !erased && !withheld;
  const payload = pick(json, 'payload');
  const rules = [...new Set(deliveries.flatMap((delivery) => delivery.rules))];
  const unsettled = deliveries.filter(({ state }) => state === 'dead' || state === 'pending');
  const chosen = { id, source, ...meant(unsettled, filter) };
  const cards = deliveries.map((delivery, at) => {
    const message = sent.find((own) => own.source === source && own.delivery === at);
    return deliveryCard(delivery, pick(json, 'deliveries', at), isWhole, message, isWhole && unsettled.length > 1 ? { id, source } : undefined);
  });

  return h('article', { 'data-key': event.seq },
    h('section', {},
      h('div', { class: 'title' }, h('h2', {}, event.type), badge(event.state)),
      facts([
        ['Object', object && h('a', { class: 'mono', href: eventsLink({ q: `object:${object}` }), title: 'All events about it' }, object)],
        ['Source', `${source} · ${event.livemode ? 'live' : 'test'} mode · by ${event.origin}`],
        ['Context', event.context && h('span', { class: 'mono' }, event.context)],
        ['Created', event.created && moment(event.created)],
        ['Received', [moment(event.received_at), ' ', h('span', { class: 'muted ago' }, ageOf(event.received_at), ' ago')]],
        ['Rules', rules.join(', ')],
      ]),
      isWhole && h('div', { class: 'buttons' },
        chosen.state === 'dead' && recoveryButton('retry', { ...chosen, state: undefined }, 'Retry…', { class: 'primary', 'aria-keyshortcuts': 'r' }),
        recoveryButton('replay', { id, source }, 'Replay…', { class: false }),
        unsettled.length > 0 && recoveryButton('move', chosen, 'Move…', { class: false }),
        unsettled.length > 0 && recoveryButton('discard', chosen, 'Discard…', { class: false }),
      ),
    ),
    h('section', {},
      h('h3', {}, 'Deliveries'),
      cards.length ? cards : h('p', { class: 'muted' },
        prose(`It is unrouted, because ${event.unrouted_because ?? 'no rule sent it anywhere'}.`),
        isWhole && ' Once the rules send it, replay it.',
      ),
    ),
    payload && h('section', { class: 'payload' },
      h('div', { class: 'title' }, h('h3', {}, 'Input: the payload as Stripe sent it'), copyButton('Copy', payload)),
      jsonBlock(payload),
    ),
    !isWhole && h('section', { class: 'payload' },
      h('h3', {}, 'Payload'),
      h('p', { class: 'muted' }, erased ? 'It has been erased. The audit log says by whom.' : 'It is hidden from viewers.'),
    ),
  );
}

/**
 * What the buttons at the top act on: the deliveries that the list was showing, and never a pending
 * one along with a dead one.
 * @param {EventRecord['deliveries']} unsettled
 * @param {Filter} filter
 */
function meant(unsettled, filter) {
  const listed = unsettled.filter(({ sink, state }) => (!filter.sink || sink === filter.sink) && (!filter.state || state === filter.state));
  const among = listed.length ? listed : unsettled;
  const state = among.some((own) => own.state === 'dead') ? 'dead' : 'pending';
  const sinks = new Set(among.filter((own) => own.state === state).map(({ sink }) => sink));
  return { state, sink: sinks.size === 1 ? [...sinks][0] : undefined };
}
