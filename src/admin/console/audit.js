// The audit log: who did what, and when.

import { get } from './api.js';
import { h, patch } from './dom.js';
import { number, shortTime } from './format.js';
import { poll, turns } from './poll.js';
import { queryString } from './route.js';
import { empty, explain, table } from './widgets.js';

/** @import { Monitor } from './monitor.js' */
/** @import { AuditEntry, AuditList, Route, View } from './types.js' */

const EVERY_MS = 5000;

/**
 * @param {Monitor} _monitor
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function audit(_monitor, signal) {
  const card = h('section', { class: 'card', 'aria-label': 'Audit log' });
  const element = h('div', { class: 'audit' }, h('h1', {}, 'Audit log'), card);
  const nextTurn = turns(signal);

  /** @param {Route} route */
  function show({ filter: { before } }) {
    const turn = nextTurn();
    const work = async () => {
      patch(card, page(JSON.parse(await get(`audit${queryString({ before })}`, turn)), before));
      return EVERY_MS;
    };
    poll(turn, work, (error) => patch(card, empty(...explain(error))));
  }

  return { element, show };
}

/**
 * @param {AuditList} list
 * @param {string | undefined} before
 */
function page({ entries, next }, before) {
  if (!entries.length) {
    return empty('Nothing on record', 'Each retry, discard, replay, erasure, backfill, sync, pause and reload appears here.');
  }
  return [
    table(['When', 'Who', 'From', 'Action', 'Selection', 'Events', 'Deliveries'], entries.map(row)),
    Boolean(before || next) && h('footer', { class: 'buttons' },
      before && h('a', { class: 'button small', href: '#/audit' }, 'Newest'),
      next !== null && h('a', { class: 'button small', href: `#/audit?before=${next}` }, 'Older'),
    ),
  ];
}

/** @param {AuditEntry} entry */
function row({ seq, at, actor, address, action, selection, events, deliveries }) {
  const chips = Object.entries(selection).map(([name, value]) =>
    h('span', { class: 'chip' }, `${name} `, value !== true && h('b', {}, [value].flat().join(', '))),
  );
  const counts = [events, deliveries].map((total) => h('td', {}, !['reload', 'pause', 'resume', 'cancel'].includes(action) && number(total)));
  return h('tr', { 'data-key': seq },
    h('td', { class: 'muted' }, h('time', { datetime: at, title: at }, shortTime(at))),
    h('td', { title: actor }, actor ?? '–'),
    h('td', { class: 'mono muted', title: address }, address),
    h('td', {}, action),
    h('td', {}, h('div', { class: 'chips' }, chips)),
    counts,
  );
}
