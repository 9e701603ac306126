// The search box and the filters above the list. They only ever change the link.

import { h, patch } from './dom.js';
import { now } from './format.js';
import { currentRoute, eventsLink } from './route.js';

/** @import { Filter, Status } from './types.js' */

const STATES = ['pending', 'dead', 'delivered', 'filtered', 'discarded', 'superseded', 'unrouted'];
const AGES = ['15m', '1h', '6h', '24h', '7d'];
const RANGE = 'range';

export function filters() {
  const search = h('input', {
    id: 'search',
    type: 'search',
    placeholder: 'Event id, object id or type',
    'aria-label': 'Search by event id, object id or type',
    autocomplete: 'off',
    spellcheck: 'false',
    oninput: () => search.value || apply(),
  });
  /** @param {string} label */
  const select = (label) => h('select', { 'aria-label': label, onchange: apply });
  const [state, sink, rule, source, age] = ['State', 'Sink', 'Rule', 'Source', 'Received'].map(select);
  const [since, until] = ['From', 'Until'].map((label) => h('input', { type: 'datetime-local', 'aria-label': label, min: '2000-01-01T00:00', onchange: applyRange }));
  const range = h('div', { class: 'range' }, since, h('span', { class: 'muted' }, 'to'), until);

  // On Enter rather than on each letter: a search by type may read the whole store.
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    apply();
  };
  const element = h('form', { class: 'filters', role: 'search', onsubmit },
    h('div', { class: 'search' }, search, h('kbd', { 'aria-hidden': 'true' }, '/')),
    state, sink, rule, source, age, range,
  );

  /** A field reports each digit that is typed, and half a date must not widen the selection. */
  function applyRange() {
    if (since.validity.valid && until.validity.valid && (since.value || until.value)) apply();
  }

  function apply() {
    const { filter } = currentRoute();
    const isRange = age.value === RANGE;
    // A range starts as the last day, so that there is something to change.
    if (isRange && range.hidden) since.value = localTime(new Date(now() - 86_400_000).toISOString());
    location.hash = eventsLink({
      q: search.value.trim(),
      state: state.value,
      sink: sink.value,
      target: sink.value === (filter.sink ?? '') ? filter.target : undefined,
      rule: rule.value,
      source: source.value,
      since: isRange ? moment(since, filter.since) : age.value,
      until: isRange ? moment(until, filter.until) : undefined,
    });
  }

  /** @type {string | undefined} */
  let shownSearch;

  /** @param {Status | undefined} status Names the sinks and sources. */
  function draw(status) {
    /** @type {Filter} */
    const filter = currentRoute().filter;
    // Otherwise a new status would wipe out what is being typed.
    if (filter.q !== shownSearch) search.value = filter.q ?? '';
    shownSearch = filter.q;
    const sources = status?.sources.map(({ name }) => name) ?? [];
    offer(state, 'Any state', STATES, filter.state);
    offer(sink, 'Any sink', status?.sinks.map(({ name }) => name) ?? [], filter.sink);
    offer(source, 'Any source', sources, filter.source);
    offer(rule, 'Any rule', status?.rules ?? [], filter.rule);
    const isRange = Boolean(filter.until || localTime(filter.since));
    offer(age, 'Any time', [...AGES, RANGE], isRange ? RANGE : filter.since, (own) => (own === RANGE ? 'Between…' : `Last ${own}`));
    for (const [input, time] of /** @type {const} */ ([[since, filter.since], [until, filter.until]])) {
      if (input.dataset.shown !== (time ?? '')) [input.value, input.dataset.shown] = [localTime(time), time ?? ''];
    }
    range.hidden = !isRange;
    source.hidden = sources.length < 2 && !filter.source;
    rule.hidden = (status?.rules.length ?? 0) < 2 && !filter.rule;
  }

  return { element, draw };
}

/**
 * @param {HTMLSelectElement} select
 * @param {string} any
 * @param {string[]} values
 * @param {string} [chosen] A link may hold a value that is not on offer.
 * @param {(value: string) => string} [label]
 */
function offer(select, any, values, chosen = '', label = (value) => value) {
  const all = [...new Set(['', ...values, chosen])];
  patch(select, all.map((value) => h('option', { value, 'data-key': value }, value ? label(value) : any)));
  // Setting it needlessly would move the highlight in an open menu.
  if (select.dataset.chosen !== chosen) select.value = select.dataset.chosen = chosen;
}

/** @param {string | undefined} time As a field for it shows it, in the browser's time zone. An age gives nothing. */
function localTime(time) {
  const date = new Date(time && /^\d{4}-/.test(time) ? time : NaN);
  return date.getTime() ? new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16) : '';
}

/**
 * @param {HTMLInputElement} input
 * @param {string | undefined} linked Is kept if the field still shows it, since a field has no seconds, or
 * while the field is half filled in.
 */
function moment(input, linked) {
  return input.value === localTime(linked) || !input.validity.valid ? linked : input.value && new Date(input.value).toISOString();
}
