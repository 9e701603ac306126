// The events view: filters, the list, actions on all that it selects, and the open event beside it.

import { h, patch } from './dom.js';
import { showEvent } from './event.js';
import { filters } from './filters.js';
import { EventTable } from './list.js';
import { recoveryButton } from './recovery.js';
import { eventsLink } from './route.js';
import { describe, selectionOf } from './selection.js';

/** @import { Monitor } from './monitor.js' */
/** @import { Filter, Route, View } from './types.js' */

/**
 * @param {Monitor} monitor
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function events(monitor, signal) {
  const form = filters();
  const list = new EventTable();
  const summary = h('div', { class: 'summary' });
  const panel = h('aside', { class: 'card event', 'aria-label': 'Event', tabindex: 0, hidden: true });
  const element = h('div', { class: 'events' },
    h('h1', { class: 'unseen' }, 'Events'),
    form.element,
    h('section', { class: 'card list', 'aria-label': 'Events' }, summary, list.element, list.footer),
    panel,
  );
  monitor.addEventListener('change', () => form.draw(monitor.status), { signal });

  const [forList, forEvent] = [turns(signal), turns(signal)];
  /** @type {Route | undefined} */
  let shown;

  /** @param {Route} route */
  function show(route) {
    const { filter, event } = route;
    const previous = shown;
    const wasInPanel = panel.contains(document.activeElement);
    shown = route;
    form.draw(monitor.status);
    patch(summary, selected(filter));
    if (!previous || eventsLink(previous.filter) !== eventsLink(filter)) list.follow(filter, forList());
    list.mark(event);

    const eventSignal = forEvent();
    panel.hidden = !event;
    if (event) {
      showEvent(panel, event, filter, eventSignal);
      // On a narrow screen the event takes the place of the list, and so of its focus.
      if (!list.element.offsetParent) panel.focus();
    } else {
      panel.replaceChildren();
      if (wasInPanel) list.focus(previous?.event);
    }
  }

  return { element, show };
}

/** @param {Filter} filter */
function selected(filter) {
  const selection = selectionOf(filter);
  const [chips, { state }] = [describe(selection), selection];
  return [
    h('div', { class: 'chips' },
      chips.length ? [...chips, h('a', { href: eventsLink() }, 'Clear')] : h('h2', {}, 'All events'),
    ),
    h('div', { class: 'buttons' },
      (!state || state === 'dead') && recoveryButton('retry', selection, 'Retry all…'),
      recoveryButton('replay', selection, 'Replay all…'),
      (!state || state === 'dead' || state === 'pending') && recoveryButton('discard', selection, 'Discard all…'),
    ),
  ];
}

/**
 * Gives a maker of signals, each of which ends when the next is made or `signal` ends.
 * @param {AbortSignal} signal
 */
function turns(signal) {
  let turn = new AbortController();
  signal.addEventListener('abort', () => turn.abort());
  return () => {
    turn.abort();
    turn = new AbortController();
    return turn.signal;
  };
}
