// What a search and its filters select, for the API and in words.

import { h } from './dom.js';

/** @import { Filter, Selection } from './types.js' */

/**
 * @param {Filter} filter
 * @returns {Selection}
 */
export function selectionOf({ q, state, sink, target, rule, source, since, until }) {
  return { ...search(q?.trim() ?? ''), state, sink, target, rule, source, since, until };
}

/**
 * Tells ids from types by their looks. `id:`, `object:`, `mentioning:` or `type:` in front settles it.
 * @param {string} text
 * @returns {Selection}
 */
function search(text) {
  if (!text) return {};
  const [, field, value] = /^(id|object|mentioning|type):\s*(.+)$/.exec(text) ?? [];
  if (field) return { [field]: value };
  if (text.startsWith('evt_')) return { id: text };
  // As a part, `account.updated` would also be `account.external_account.updated`.
  if (text.includes('*') || text.includes('.')) return { type: text };
  // `payment_intent` is part of a type; `pi_3Nx` has the digit or capital of a random id.
  if (/^[a-z]+_\w*[A-Z\d]\w*$/.test(text)) return { object: text };
  return { type: `*${text}*` };
}

/**
 * One chip for each condition.
 * @param {Selection} selection
 */
export function describe(selection) {
  const conditions = Object.entries(selection).filter(([, value]) => value);
  return conditions.map(([name, value]) =>
    h('span', { class: 'chip' }, `${name} `, h('b', {}, value)),
  );
}
