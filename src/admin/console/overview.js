// The overview: is it healthy, and if not, what is stuck and what to do.

import { h, patch } from './dom.js';
import { bytes, count, number } from './format.js';
import { backlog, verdict } from './health.js';
import { pauseButton, pauseCard } from './pauses.js';
import { eventsLink } from './route.js';
import { traffic } from './traffic.js';
import { ageOf, badge, empty, prose, table } from './widgets.js';

/** @import { Child, Children } from './dom.js' */
/** @import { Monitor } from './monitor.js' */
/** @import { Filter, SinkStatus, Status, Trouble, View } from './types.js' */

/**
 * @param {Monitor} monitor
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function overview(monitor, signal) {
  const element = h('div', { class: 'overview' });
  const draw = () => {
    const { status, error } = monitor;
    element.classList.toggle('stale', Boolean(status && error));
    if (!status) {
      patch(element, Boolean(error) && empty('No status yet', 'It appears as soon as the gateway answers.'));
      return;
    }
    patch(element,
      heading(status, Boolean(error)),
      troubles(status),
      figures(status),
      charts(status),
      sinks(status),
      sources(status),
    );
  };
  const charts = traffic(signal, draw);
  monitor.addEventListener('change', draw, { signal });
  return { element, show: draw };
}

/**
 * @param {Status} status
 * @param {boolean} stale
 */
function heading(status, stale) {
  const { tone, headline } = verdict(status);
  return h('header', {},
    stale
      ? h('h1', { class: 'plain' }, h('span', {}, 'As it was ', ageOf(status.now), ' ago'))
      : h('h1', { class: tone }, headline),
    h('p', { class: 'muted' },
      `Version ${status.version} · started `, ageOf(status.started_at),
      ' ago · config loaded ', ageOf(status.config.loaded_at), ` ago · ack: ${status.ack}`,
    ),
  );
}

/** @param {Status} status */
function troubles({ troubles, pauses, config, caller }) {
  /** @param {Trouble} trouble */
  const card = ({ subject, blocked, since, cause, advice, replicas }) =>
    h('article', { class: `trouble ${blocked ? 'bad' : 'warn'}`, 'data-key': subject },
      h('header', {},
        badge(blocked ? 'blocked' : 'failing'),
        h('h2', {}, subject),
        h('span', { class: 'muted' }, 'for ', ageOf(since), replicas && ` · on ${replicas.join(', ')}`),
      ),
      h('p', { class: 'cause' }, cause),
      h('p', {}, prose(advice)),
    );
  const cards = [...troubles].sort((a, b) => Number(b.blocked) - Number(a.blocked)).map(card);
  cards.push(...pauses.map((pause) => pauseCard(pause, caller.role === 'operator')));
  if (config.restart_needed.length) {
    const settings = config.restart_needed.map((name) => `\`${name}\``).join(', ');
    cards.push(h('article', { class: 'trouble warn' },
      h('header', {}, badge('restart needed', 'warn'), h('h2', {}, 'config')),
      h('p', {}, prose(`Changes to ${settings} take effect when the gateway restarts.`)),
    ));
  }
  return cards.length > 0 && h('section', { class: 'troubles', 'data-key': 'troubles', 'aria-label': 'Troubles' }, cards);
}

/** @param {Status} status */
function figures(status) {
  const waiting = backlog(status);
  const { type, size_bytes: size, max_size_bytes: limit } = status.store;
  /**
   * @param {string} label
   * @param {Child} value
   * @param {string} note
   * @param {Filter} [filter]
   */
  const figure = (label, value, note, filter) =>
    h(filter ? 'a' : 'div', { class: 'card figure', href: filter && eventsLink(filter) },
      h('span', {}, label),
      h('strong', {}, value ?? 'unknown'),
      h('small', {}, note),
    );
  const dead = waiting && h('span', { class: waiting.dead > 0 && 'alarm' }, number(waiting.dead));
  return h('section', { class: 'figures', 'aria-label': 'Backlog' },
    figure('Pending', waiting && number(waiting.pending), 'deliveries not yet confirmed', { state: 'pending' }),
    figure('Oldest pending', waiting && oldest(waiting.oldest), 'over all sinks'),
    figure('Dead letters', dead, 'to retry or discard', { state: 'dead' }),
    figure('Store', size === null ? null : bytes(size), limit ? `of ${bytes(limit)}, in ${type}` : `in ${type}`),
  );
}

/** @param {Status} status */
function sinks(status) {
  const [known, mayAct] = [Boolean(backlog(status)), status.caller.role === 'operator'];
  const rows = status.sinks.map(({ name: sink, type, state, paused, pending, dead, oldest_pending_at }) =>
    row({ sink }, sink, [type ?? 'removed from the config', mayAct && type && pauseButton(sink)], paused && state === 'ok' ? 'paused' : state, known && [
      linkedCount(pending, { state: 'pending', sink }),
      oldest(oldest_pending_at),
      linkedCount(dead, { state: 'dead', sink }),
    ]),
  );
  return section('Sinks', [labelled(['Sink', 'State', 'Pending', 'Oldest', 'Dead letters'], rows), ...status.sinks.map(unaddressed)]);
}

/** @param {SinkStatus} sink */
function unaddressed({ name, unaddressed: { hydration, earlier_fetch } }) {
  return hydration + earlier_fetch > 0 && h('p', { class: 'muted note', 'data-key': name },
    h('a', { href: eventsLink({ state: 'pending', sink: name }) }, count(hydration + earlier_fetch, 'delivery', 'deliveries')),
    ` to ${name} with no key or route yet: ${number(hydration)} waiting for an object, and ${number(earlier_fetch)} for the fetches of earlier events.`,
  );
}

/** @param {Status} status */
function sources(status) {
  const known = Boolean(backlog(status));
  const rows = status.sources.map(({ name: source, state, pending_fetches, oldest_pending_at, ...webhooks }) =>
    row({ source }, source, '', state, [
      linkedCount(webhooks.accepted, { source }),
      h('span', { class: !webhooks.refused && 'muted', title: webhooks.last_refusal }, number(webhooks.refused)),
      webhooks.last_accepted_at ? h('span', {}, ageOf(webhooks.last_accepted_at), ' ago') : 'never',
      known ? linkedCount(pending_fetches, { state: 'pending', source }) : 'unknown',
      known ? oldest(oldest_pending_at) : 'unknown',
    ]),
  );
  const headings = ['Source', 'State', 'Accepted', 'Refused', 'Last accepted', 'To fetch', 'Oldest'];
  const note = h('p', { class: 'muted note' }, 'Webhooks are counted since this process started, ', ageOf(status.started_at), ' ago.');
  return section('Sources', [labelled(headings, rows), note]);
}

/**
 * A table whose cells know their headings, since a phone has no room for the columns.
 * @param {string[]} headings
 * @param {HTMLElement[]} rows
 */
function labelled(headings, rows) {
  for (const { children } of rows) headings.forEach((heading, at) => children[at].setAttribute('data-label', heading));
  return table(headings, rows);
}

/**
 * @param {string} name
 * @param {Children} content
 */
function section(name, content) {
  return h('section', { class: 'card parts', 'aria-label': name }, content);
}

/**
 * @param {Filter} filter
 * @param {string} name
 * @param {Children} note
 * @param {string} state
 * @param {Child[] | false} counts
 */
function row(filter, name, note, state, counts) {
  return h('tr', { 'data-key': name },
    h('td', {}, h('a', { class: 'name', href: eventsLink(filter) }, name), ' ', h('span', { class: 'muted' }, note)),
    h('td', {}, badge(state)),
    (counts || ['unknown', 'unknown', '']).map((value) => h('td', {}, value)),
  );
}

/**
 * @param {number} value
 * @param {Filter} filter
 */
function linkedCount(value, filter) {
  if (!value) return h('span', { class: 'muted' }, '0');
  return h('a', { class: filter.state === 'dead' && 'alarm', href: eventsLink(filter) }, number(value));
}

/** @param {string | null | undefined} time */
function oldest(time) {
  return time ? ageOf(time) : h('span', { class: 'muted' }, '–');
}
