// The search box and the filters above the list. They only ever change the link.

import { h, patch } from './dom.js';
import { currentRoute, eventsLink } from './route.js';

/** @import { Filter, Status } from './types.js' */

const STATES = ['pending', 'dead', 'delivered', 'filtered', 'discarded', 'superseded', 'unrouted'];
const AGES = ['15m', '1h', '6h', '24h', '7d'];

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
  const [state, sink, source, since] = ['State', 'Sink', 'Source', 'Received'].map(select);

  // On Enter rather than on each letter: a search by type may read the whole store.
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    apply();
  };
  const element = h('form', { class: 'filters', role: 'search', onsubmit },
    h('div', { class: 'search' }, search, h('kbd', { 'aria-hidden': 'true' }, '/')),
    state, sink, source, since,
  );

  function apply() {
    location.hash = eventsLink({
      q: search.value.trim(),
      state: state.value,
      sink: sink.value,
      source: source.value,
      since: since.value,
      until: currentRoute().filter.until,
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
    offer(since, 'Any time', AGES, filter.since, (age) => (AGES.includes(age) ? `Last ${age}` : `Since ${age}`));
    source.hidden = sources.length < 2 && !filter.source;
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
