// The choices within an action's dialog. Each has the name of the API's field that it sets.

import { h } from './dom.js';

/** @import { Selection, Status } from './types.js' */

const RATE = String.raw`\s*0*[1-9]\d*/(s|m|min|h)\s*`;

/**
 * @param {string} action
 * @param {Selection} selection
 * @param {Status | undefined} status
 */
export function choicesFor(action, { state, sink }, status) {
  const sinks = status?.sinks.filter(({ type }) => type).map(({ name }) => name) ?? [];
  switch (action) {
    case 'replay':
      return [
        (!state || state === 'delivered') && tick('as_sent', 'As it was sent: the same body, key and route, with no fetch'),
        field('No faster than', h('input', { name: 'rate', pattern: RATE, title: 'A count for each second, minute or hour, such as 20/s', placeholder: 'any rate, or such as 20/s', autocomplete: 'off' })),
      ];
    case 'move':
      return sink
        ? [field('To the sink', menu('to', [sinks.includes(sink) ? sink : '', ...sinks.filter((name) => name !== sink)]))]
        : [h('p', { class: 'muted' }, 'To move them to another sink, first filter the list by their sink.')];
    case 'erase':
      return [tick('discard', 'Also events with dead or pending deliveries, which are then never sent')];
    default:
      return [];
  }
}

/**
 * The fields that have been filled in or ticked.
 * @param {HTMLElement} parent
 */
export function chosenIn(parent) {
  /** @type {Record<string, string | true>} */
  const chosen = {};
  for (const control of parent.querySelectorAll('[name]')) {
    if (!(control instanceof HTMLInputElement || control instanceof HTMLSelectElement)) continue;
    const value = control instanceof HTMLInputElement && control.type === 'checkbox' ? control.checked : control.value.trim();
    if (value) chosen[control.name] = value;
  }
  return chosen;
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export function field(label, control) {
  return h('label', { class: 'field' }, h('span', {}, label), control);
}

/**
 * @param {string} name
 * @param {string[]} values If the first is empty, another has to be chosen.
 */
export function menu(name, values) {
  return h('select', { name, required: true }, values.map((value) => h('option', { value }, value || 'Choose…')));
}

/**
 * @param {string} name
 * @param {string} label
 */
function tick(name, label) {
  return h('label', { class: 'tick' }, h('input', { type: 'checkbox', name }), label);
}
