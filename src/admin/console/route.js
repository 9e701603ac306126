// Links. All that a view shows is named after the `#`, so that any of it can be shared.

/** @import { Filter, Route } from './types.js' */

const FILTERS = /** @type {const} */ (['q', 'state', 'sink', 'target', 'rule', 'source', 'since', 'until', 'before', 'after']);

/** @returns {Route} */
export function currentRoute() {
  if (location.hash === '#/jobs') return { view: 'jobs', filter: {} };
  const audit = /^#\/audit(?:\?before=(\d+))?$/.exec(location.hash);
  if (audit) return { view: 'audit', filter: { before: audit[1] } };
  const match = /^#\/events(?:\/([^?]*))?(?:\?(.*))?$/.exec(location.hash);
  if (!match) return { view: 'overview', period: /^#\/\?last=(\w+)$/.exec(location.hash)?.[1], filter: {} };
  const query = new URLSearchParams(match[2]);
  const filter = Object.fromEntries(FILTERS.map((name) => [name, query.get(name) || undefined]));
  return { view: 'events', event: match[1] ? decode(match[1]) : undefined, filter };
}

/**
 * @param {Filter} [filter]
 * @param {string} [event] The id of an event to open beside the list.
 */
export function eventsLink(filter = {}, event) {
  const path = event ? `#/events/${encodeURIComponent(event)}` : '#/events';
  return path + queryString(Object.fromEntries(FILTERS.map((name) => [name, filter[name]])));
}

/** @param {Record<string, string | undefined>} values Those that are empty are left out. */
export function queryString(values) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(values)) {
    if (value) query.set(name, value);
  }
  return query.size ? `?${query}` : '';
}

/** @param {string} text */
function decode(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    // A link that was cut short then reads as an unknown event.
    return text;
  }
}
