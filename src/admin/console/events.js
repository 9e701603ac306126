// The events view: filters, the list, actions on all that it selects, and the open event beside it.

import { h, patch } from './dom.js';
import { showEvent } from './event.js';
import { filters } from './filters.js';
import { EventTable } from './list.js';
import { turns } from './poll.js';
import { recoveryButton } from './recovery.js';
import { currentRoute, eventsLink } from './route.js';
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
  // Enter on a row, which a browser reports as a click that no pointer made.
  list.element.addEventListener('click', ({ target, detail }) => {
    if (detail !== 0 || !(target instanceof HTMLAnchorElement && target.dataset.event)) return;
    panel.hidden = false;
    panel.focus();
  });
  const drawControls = () => {
    form.draw(monitor.status);
    patch(summary, selected(currentRoute().filter, monitor.status?.caller.role === 'operator'));
  };
  monitor.addEventListener('change', drawControls, { signal });

  const [forList, forEvent] = [turns(signal), turns(signal)];
  /** @type {Route | undefined} */
  let shown;

  /** @param {Route} route */
  function show(route) {
    const { filter, event } = route;
    const previous = shown;
    const wasInPanel = panel.contains(document.activeElement);
    shown = route;
    drawControls();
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

/**
 * @param {Filter} filter
 * @param {boolean} mayAct
 */
function selected(filter, mayAct) {
  const selection = selectionOf(filter);
  const [chips, { state, object, mentioning }] = [describe(selection), selection];
  const unsettled = state === 'dead' || state === 'pending';
  return [
    h('div', { class: 'chips' },
      chips.length ? [...chips, h('a', { href: eventsLink() }, 'Clear')] : h('h2', {}, 'All events'),
      mayAct && object && h('a', { 'data-key': 'mentions', href: eventsLink({ ...filter, q: `mentioning:${object}`, before: undefined, after: undefined }) }, 'Add events that only mention it'),
    ),
    mayAct && h('div', { class: 'buttons' },
      (!state || state === 'dead') && recoveryButton('retry', selection, 'Retry all…'),
      recoveryButton('replay', selection, 'Replay all…'),
      unsettled && recoveryButton('move', selection, 'Move all…'),
      (!state || unsettled) && recoveryButton('discard', selection, 'Discard all…'),
      (object || mentioning) && recoveryButton('erase', { mentioning: object ?? mentioning }, 'Erase…'),
    ),
  ];
}
