// Jobs: what each is for, how far it has got, and what holds it up.

import { get, post } from './api.js';
import { h, patch } from './dom.js';
import { duration, number } from './format.js';
import { poll, refresh } from './poll.js';
import { eventsLink } from './route.js';
import { ageOf, badge, empty, explain, facts, moment, prose, toast } from './widgets.js';

/** @import { Monitor } from './monitor.js' */
/** @import { Job, View } from './types.js' */

const WHILE_RUNNING_MS = 1000;
const EVERY_MS = 5000;

/**
 * @param {Monitor} monitor
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function jobs(monitor, signal) {
  const [failure, list] = [h('div', {}), h('div', { class: 'cards' })];
  const element = h('div', { class: 'jobs' }, h('h1', {}, 'Jobs'), failure, list);
  const work = async () => {
    /** @type {Job[]} */
    const all = JSON.parse(await get('jobs', signal)).jobs;
    const mayCancel = monitor.status?.caller.role === 'operator';
    const none = empty('No jobs', '`thinbridge sync KIND --rule NAME` starts one, which sends the objects that exist now.');
    patch(failure);
    patch(list, all.length ? all.map((job) => card(job, mayCancel)) : h('section', { class: 'card' }, none));
    return all.some((job) => job.state === 'running') ? WHILE_RUNNING_MS : EVERY_MS;
  };
  poll(signal, work, (error) => patch(failure, h('section', { class: 'card' }, empty(...explain(error)))));
  return { element, show: () => {} };
}

/**
 * @param {Job} job
 * @param {boolean} mayCancel
 */
function card(job, mayCancel) {
  const { id, request, state, started_at: started, ended_at: ended } = job;
  const took = ended
    ? `took ${duration(Date.parse(ended) - Date.parse(started))}`
    : [job.listed ? 'all listed, delivering' : 'listing', ' · running for ', ageOf(started)];
  const source = request.source;
  return h('article', { class: 'card job', 'data-key': id },
    h('header', {},
      badge(state),
      h('h2', {}, `${job.type} `, h('span', { class: 'mono' }, request.kind)),
      h('span', { class: 'muted' }, took),
      mayCancel && state === 'running' && h('button', { class: 'small', onclick: () => confirmCancel(id) }, 'Cancel…'),
    ),
    job.waiting_for && h('p', { class: 'error warn' }, 'Waiting: ', prose(job.waiting_for)),
    job.errors.map((error) => h('p', { class: 'error bad' }, prose(error))),
    h('dl', { class: 'counts' },
      counted('Objects', job.events, eventsLink({ q: 'thinbridge.object.synced', source })),
      counted('API calls', job.calls),
      counted('Pending', job.pending, eventsLink({ state: 'pending', source })),
      counted('Dead letters', job.dead, eventsLink({ state: 'dead', source })),
    ),
    facts([
      ['Job', h('span', { class: 'mono' }, id)],
      ['Rule', request.rule],
      ['Source', source],
      ['Created since', request.since && moment(request.since)],
      ['Started', [moment(started), ` by ${job.by}`]],
    ]),
    h('p', { class: 'muted' }, job.notes.join(' ')),
  );
}

/**
 * @param {string} label
 * @param {number} value
 * @param {string} [href]
 */
function counted(label, value, href) {
  return h('div', {}, h('dt', {}, label), h('dd', {}, href && value ? h('a', { href }, number(value)) : number(value)));
}

/** @param {string} id */
function confirmCancel(id) {
  const cancel = () => post(`jobs/${encodeURIComponent(id)}/cancel`, {}).then(
    () => toast('Cancelled.'),
    (error) => toast(explain(error).join('. ')),
  ).then(refresh);
  const dialog = h('dialog', { 'aria-label': 'Cancel the job', onclose: () => dialog.remove() },
    h('h2', {}, 'Cancel the job?'),
    h('p', {}, 'It lists no more objects, and cannot be resumed. The deliveries that it has made already are still sent.'),
    h('form', { method: 'dialog', class: 'buttons' },
      h('button', {}, 'Keep it running'),
      h('button', { class: 'danger', onclick: cancel }, 'Cancel the job'),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
}
