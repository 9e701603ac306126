// One page of events, kept current.

import { get } from './api.js';
import { h, patch } from './dom.js';
import { count, shortTime } from './format.js';
import { poll, refresh } from './poll.js';
import { eventsLink, queryString } from './route.js';
import { selectionOf } from './selection.js';
import { badge, empty, explain, table, toneOf } from './widgets.js';

/** @import { EventList, EventRecord, Filter } from './types.js' */

const EVERY_MS = 2000;
const PAGE = 50;
/** A search for mentions reads every event, so it is seldom repeated. */
const MENTIONS_EVERY_MS = 300_000;

export class EventTable {
  element = h('div', { class: 'rows' });
  footer = h('footer');
  /** @type {Filter} */
  #filter = {};
  /** @type {EventList | undefined} */
  #page;
  /** @type {unknown} */
  #error;
  /** @type {string | undefined} */
  #open;
  #paused = false;
  /** @type {number | undefined} How many events a search for mentions has read, while it goes on. */
  #examined;

  constructor() {
    for (const change of ['pointerenter', 'pointerleave', 'focusin', 'focusout', 'scroll']) {
      // Later, since `:hover` and the focus settle after the event, and a redraw may be its cause.
      this.element.addEventListener(change, () => requestAnimationFrame(() => this.#drawFooter()));
    }
  }

  /**
   * @param {Filter} filter
   * @param {AbortSignal} signal
   */
  follow(filter, signal) {
    [this.#filter, this.#page, this.#error] = [filter, undefined, undefined];
    const work = async () => {
      await this.#load(signal);
      return selectionOf(filter).mentioning ? MENTIONS_EVERY_MS : EVERY_MS;
    };
    poll(signal, work, (error) => {
      this.#error = error;
      this.#draw();
    });
  }

  /** @param {string | undefined} id The event that is open. */
  mark(id) {
    this.#open = id;
    this.#draw();
  }

  /** @param {string | undefined} id */
  focus(id) {
    [...this.element.querySelectorAll('a')].find((link) => id && link.dataset.event === id)?.focus();
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    const { before, after } = this.#filter;
    const pin = this.#pin();
    const page = await this.#fill({ ...selectionOf(this.#filter), before: before ?? pin, after }, signal);
    // The reader came to the list while the request was under way.
    if (!pin && this.#pin()) return;
    if (after && page.next === null) {
      location.replace(eventsLink({ ...this.#filter, after: undefined }, this.#open));
      return;
    }
    if (after) page.events.reverse();
    [this.#page, this.#error] = [page, undefined];
    this.#draw();
  }

  /**
   * A search for mentions takes many requests, each of which may find nothing.
   * @param {Record<string, string | undefined>} query
   * @param {AbortSignal} signal
   */
  async #fill(query, signal) {
    /** @type {EventList} */
    const page = { events: [], next: null, examined: 0 };
    try {
      do {
        const position = page.next !== null && { [query.after ? 'after' : 'before']: String(page.next) };
        /** @type {EventList} */
        const step = JSON.parse(await get(`events${queryString({ ...query, ...position, limit: String(PAGE - page.events.length) })}`, signal));
        [page.events, page.next, page.examined] = [page.events.concat(step.events), step.next, page.examined + step.examined];
        if (query.mentioning && !this.#page) {
          this.#examined = page.examined;
          this.#draw();
        }
      } while (query.mentioning && page.next !== null && page.events.length < PAGE);
    } finally {
      this.#examined = undefined;
    }
    return page;
  }

  /** The `before` that keeps new events out, while the rows that are shown still get updates. */
  #pin() {
    const top = this.#page?.events.at(0);
    return top && this.#isNewest() && (this.#paused || this.#inUse()) ? String(top.seq + 1) : undefined;
  }

  #isNewest() {
    return !this.#filter.before && !this.#filter.after;
  }

  /** Rows must not move under a pointer or a reader. A finger leaves `:hover` behind it. */
  #inUse() {
    const { element } = this;
    const pointed = element.matches(':hover') && matchMedia('(hover: hover)').matches;
    return Boolean(this.#open) || pointed || element.scrollTop > 0 || element.matches(':has(:focus-visible)');
  }

  #draw() {
    const events = this.#page?.events;
    if (events?.length) {
      const headings = ['State', 'Type', 'Object', 'Event', 'Sinks', 'Received'];
      patch(this.element, table(headings, events.map((event) => this.#row(event))));
    } else if (this.#error) {
      patch(this.element, empty(...explain(this.#error)));
    } else {
      patch(this.element, events ? nothing(this.#filter) : h('p', { class: 'empty loading' }, 'Searching… ', this.#examined !== undefined && `${count(this.#examined, 'event')} read`));
    }
    this.element.classList.toggle('stale', Boolean(events?.length && this.#error));
    this.#drawFooter();
  }

  /** @param {EventRecord} event */
  #row({ seq, id, type, state, erased, object_id, deliveries, received_at }) {
    const href = eventsLink(this.#filter, id);
    /** @param {Event} click */
    const onclick = ({ target }) => {
      // A link does its own work, and a drag to select an id is no click.
      if (target instanceof HTMLAnchorElement || String(getSelection())) return;
      location.hash = href;
      this.focus(id);
    };
    const { sink, target: place, rule } = this.#filter;
    const asked = deliveries.filter((own) => (!sink || own.sink === sink) && (!place || own.target === place) && (!rule || own.rules.includes(rule)));
    const reason = this.#filter.state === 'dead' && asked.find(({ state }) => state === 'dead')?.last_error;
    const sinks = new Map(deliveries.map((delivery) => [`${delivery.sink}: ${delivery.state}`, delivery]));
    return h('tr', { 'data-key': seq, 'aria-current': id === this.#open && 'true', onclick },
      h('td', {}, badge(state)),
      h('td', {},
        h('a', { href, title: type, 'data-event': id }, type),
        reason && h('p', { class: 'reason muted', title: reason }, reason),
      ),
      h('td', { class: 'mono', title: object_id }, erased ? h('span', { class: 'muted' }, '(erased)') : object_id),
      h('td', { class: 'mono muted', title: id }, id),
      h('td', {}, [...sinks].map(([title, delivery]) =>
        h('span', { class: `sink ${toneOf(delivery.state)}`, title }, delivery.sink),
      )),
      h('td', { class: 'muted' }, h('time', { datetime: received_at, title: received_at }, shortTime(received_at))),
    );
  }

  #drawFooter() {
    const events = this.#page?.events ?? [];
    const [first, last] = [events.at(0), events.at(-1)];
    const filter = { ...this.#filter, before: undefined, after: undefined };
    const onclick = () => {
      this.#paused = !this.#paused;
      this.#drawFooter();
      refresh();
    };
    const newest = this.#isNewest();
    const older = last && this.#page?.next && { ...filter, before: String(last.seq) };
    const total = count(events.length, 'event') + (older || !newest ? ' on this page' : '');
    patch(this.footer,
      this.#mode(),
      h('span', { class: 'muted total' }, first && (this.#error ? explain(this.#error)[0] : total)),
      selectionOf(this.#filter).mentioning && h('button', { class: 'small', 'data-key': 'again', onclick: refresh }, 'Search again'),
      newest
        ? !selectionOf(this.#filter).mentioning && h('button', { class: 'small', 'aria-keyshortcuts': 'p', onclick }, this.#paused ? 'Resume' : 'Pause')
        : pageLink('Newest', filter),
      pageLink('Newer', !newest && first && { ...filter, after: String(first.seq) }, '['),
      pageLink('Older', older, ']'),
    );
  }

  #mode() {
    if (this.#error) return badge('not updating', 'bad');
    if (!this.#isNewest()) return badge('earlier events');
    if (selectionOf(this.#filter).mentioning) return badge('as searched');
    if (!this.#pin()) return badge('live', 'good');
    return badge(this.#paused ? 'paused' : 'held while you read');
  }
}

/**
 * @param {string} label
 * @param {Filter | false | 0 | null | undefined} filter Missing if there is no such page.
 * @param {string} [key]
 */
function pageLink(label, filter, key) {
  const attributes = filter ? { href: eventsLink(filter), 'aria-keyshortcuts': key } : { 'aria-disabled': 'true' };
  return h('a', { class: 'button small', 'data-key': label, ...attributes }, label);
}

/** @param {Filter} filter */
function nothing(filter) {
  const { id, type, object, state, ...others } = selectionOf(filter);
  const clear = h('a', { class: 'button', href: eventsLink() }, 'Show all events');
  if (id) {
    return empty('No such event', 'It may not have arrived, be past `store.retention`, or be outside the filters. `thinbridge backfill` takes in what Stripe has and the store lacks.', clear);
  }
  if (type && !type.includes('*')) {
    const wider = h('a', { class: 'button', href: eventsLink({ ...filter, q: `*${type}*` }) }, 'Find it as part of a type');
    return empty('No events of exactly this type', 'The types of thin events start with `v1.` or `v2.`. In a type, `*` matches anything.', wider);
  }
  if (type || object || others.mentioning) {
    return empty('No events match', 'Ids must be whole. To say what your text is, start it with `id:`, `object:`, `mentioning:` or `type:`. In a type, `*` matches anything.', clear);
  }
  if (filter.before || Object.values(others).some(Boolean) || (state && state !== 'dead')) {
    return empty('No events match', 'Any that come to match appear here by themselves.', clear);
  }
  return state
    ? empty('No dead letters', 'A delivery that cannot be made waits here until you retry or discard it.', clear)
    : empty('No events yet', 'Point a Stripe event destination at `/webhooks/SOURCE`, or try `thinbridge send v1.customer.created`.');
}
