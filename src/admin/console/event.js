// One event's story: what it is, which rules took it where, and its payload.

import { ApiError, get } from './api.js';
import { deliveryCard } from './delivery.js';
import { h, patch } from './dom.js';
import { jsonBlock, pick } from './json.js';
import { poll } from './poll.js';
import { recoveryButton } from './recovery.js';
import { eventsLink } from './route.js';
import { ageOf, badge, copyButton, empty, explain, facts, moment, prose } from './widgets.js';

/** @import { Child } from './dom.js' */
/** @import { EventList, EventRecord, Filter } from './types.js' */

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
  /** @param {Child[]} content */
  const draw = (...content) => patch(panel,
    h('header', {},
      h('span', { class: 'mono id', title: id }, id),
      copyButton('Copy link', link),
      h('a', { class: 'button quiet small', href: eventsLink(filter), 'aria-keyshortcuts': 'Escape' }, 'Close'),
    ),
    content,
  );
  draw(h('p', { class: 'empty loading' }, 'Loading…'));

  let shown = '';
  const work = async () => {
    const text = await get(`events/${encodeURIComponent(id)}`, signal);
    /** @type {EventList} */
    const { events } = JSON.parse(text);
    // There is one for each source that received the event.
    if (text !== shown) draw(...events.map((event, at) => story(event, pick(text, 'events', at))));
    shown = text;
    const pending = events.some(({ deliveries }) => deliveries.some(({ state }) => state === 'pending'));
    return pending ? WHILE_PENDING_MS : OTHERWISE_MS;
  };
  poll(signal, work, (error) => {
    shown = '';
    draw(error instanceof ApiError && error.status === 404
      ? empty('No such event', 'It never arrived, or it is past `store.retention`. `thinbridge backfill` takes in what Stripe has and the store lacks.')
      : empty(...explain(error)));
  });
}

/**
 * @param {EventRecord} event
 * @param {string | undefined} json The same, as it came.
 */
function story(event, json) {
  const { id, source, deliveries, erased, withheld, object_id: object } = event;
  const isWhole = !erased && !withheld;
  const payload = pick(json, 'payload');
  const rules = [...new Set(deliveries.flatMap((delivery) => delivery.rules))];
  const unsettled = deliveries.filter(({ state }) => state === 'dead' || state === 'pending');
  const severalSinks = new Set(unsettled.map(({ sink }) => sink)).size > 1;
  const cards = deliveries.map((delivery, at) =>
    deliveryCard(delivery, pick(json, 'deliveries', at), isWhole, isWhole && severalSinks ? { id, source } : undefined),
  );

  return h('article', { 'data-key': event.seq },
    h('section', {},
      h('div', { class: 'title' }, h('h2', {}, event.type), badge(event.state)),
      facts([
        ['Object', object && h('a', { class: 'mono', href: eventsLink({ q: `object:${object}` }), title: 'All events about it' }, object)],
        ['Source', `${source} · ${event.livemode ? 'live' : 'test'} mode · by ${event.origin}`],
        ['Context', event.context && h('span', { class: 'mono' }, event.context)],
        ['Created', event.created && moment(event.created)],
        ['Received', [moment(event.received_at), ' ', h('span', { class: 'muted ago' }, ageOf(event.received_at), ' ago')]],
        ['Rules', rules.join(', ') || 'none matched'],
      ]),
      isWhole && h('div', { class: 'buttons' },
        event.state === 'dead' && recoveryButton('retry', { id, source }, 'Retry…', { class: 'primary', 'aria-keyshortcuts': 'r' }),
        recoveryButton('replay', { id, source }, 'Replay…', { class: false }),
        unsettled.length > 0 && recoveryButton('move', { id, source }, 'Move…', { class: false }),
        unsettled.length > 0 && recoveryButton('discard', { id, source }, 'Discard…', { class: false }),
      ),
    ),
    h('section', {},
      h('h3', {}, 'Deliveries'),
      cards.length ? cards : h('p', { class: 'muted' },
        'No rule matched when this event arrived.',
        isWhole && prose(' `thinbridge explain` says why. Add a rule, then replay it.'),
      ),
    ),
    payload && h('section', { class: 'payload' },
      h('div', { class: 'title' }, h('h3', {}, 'Payload'), copyButton('Copy', payload)),
      jsonBlock(payload),
    ),
    !isWhole && h('section', { class: 'payload' },
      h('h3', {}, 'Payload'),
      h('p', { class: 'muted' }, erased ? 'It has been erased. The audit log says by whom.' : 'It is hidden from viewers.'),
    ),
  );
}
