// Jobs: what each is for, how far it has got, and what holds it up.

import { get } from './api.js';
import { ask } from './ask.js';
import { field, menu } from './choices.js';
import { h, patch } from './dom.js';
import { count, duration, number } from './format.js';
import { poll } from './poll.js';
import { eventsLink } from './route.js';
import { describe } from './selection.js';
import { ageOf, badge, empty, explain, facts, moment, prose } from './widgets.js';

/** @import { Monitor } from './monitor.js' */
/** @import { Job, Status, View } from './types.js' */

const WHILE_RUNNING_MS = 1000;
const EVERY_MS = 5000;

/**
 * @param {Monitor} monitor
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function jobs(monitor, signal) {
  const [heading, failure, list] = [h('header', {}), h('div', {}), h('div', { class: 'cards' })];
  const element = h('div', { class: 'jobs' }, heading, failure, list);
  const drawHeading = () => {
    const { status } = monitor;
    patch(heading, h('h1', {}, 'Jobs'), status?.caller.role === 'operator' && h('button', { class: 'small', onclick: () => askToSync(status) }, 'Sync…'));
  };
  monitor.addEventListener('change', drawHeading, { signal });
  const work = async () => {
    /** @type {Job[]} */
    const all = JSON.parse(await get('jobs', signal)).jobs;
    const mayCancel = monitor.status?.caller.role === 'operator';
    const none = empty('No jobs', 'A sync sends the objects that exist now. A replay with a rate is a job too.');
    patch(failure);
    patch(list, all.length ? all.map((job) => card(job, mayCancel)) : h('section', { class: 'card' }, none));
    return all.some((job) => job.state === 'running') ? WHILE_RUNNING_MS : EVERY_MS;
  };
  poll(signal, work, (error) => patch(failure, h('section', { class: 'card' }, empty(...explain(error)))));
  return { element, show: drawHeading };
}

/**
 * @param {Job} job
 * @param {boolean} mayCancel
 */
function card(job, mayCancel) {
  const { id, request, state, started_at: started, ended_at: ended } = job;
  const { kind, rate, as_sent: asSent, ids, source, rule, since } = request;
  const took = ended
    ? `took ${duration(Date.parse(ended) - Date.parse(started))}`
    : [job.listed ? 'delivering the last' : kind ? 'listing' : 'replaying', ' · running for ', ageOf(started)];
  const chosen = Object.entries(request).filter(([name, value]) => name !== 'rate' && typeof value === 'string');
  const made = kind
    ? [counted('Objects', job.events, eventsLink({ q: 'thinbridge.object.synced', source })), counted('API calls', job.calls)]
    : [counted('Events', job.events), counted('Deliveries', job.deliveries)];
  return h('article', { class: 'card job', 'data-key': id },
    h('header', {},
      badge(state),
      h('h2', {}, `${job.type} `, kind ? h('span', { class: 'mono' }, kind) : `${asSent ? 'as sent, ' : ''}at ${rate}`),
      h('span', { class: 'muted' }, took),
      mayCancel && state === 'running' && h('button', { class: 'small', onclick: () => askToCancel(id) }, 'Cancel…'),
    ),
    job.waiting_for && h('p', { class: 'error warn' }, 'Waiting: ', prose(job.waiting_for)),
    job.errors.map((error) => h('p', { class: 'error bad' }, prose(error))),
    job.expected !== null && state === 'running' && h('progress', { max: job.expected, value: job.deliveries, 'aria-label': 'Progress' }),
    h('dl', { class: 'counts' },
      made,
      counted('Pending', job.pending, eventsLink({ state: 'pending', source })),
      counted('Dead letters', job.dead, eventsLink({ state: 'dead', source })),
    ),
    facts([
      ['Job', h('span', { class: 'mono' }, id)],
      ['Rule', kind && rule],
      ['Source', kind && source],
      ['Created since', kind && since && moment(since)],
      ['Selection', !kind && chosen.length > 0 && h('div', { class: 'chips' }, describe(Object.fromEntries(chosen)))],
      ['Events', ids?.join(', ')],
      ['Started', [moment(started), ` by ${job.by}`]],
    ]),
    job.undecided > 0 && h('p', { class: 'muted' }, `${number(job.undecided)} of the deliveries are sent only if a condition holds.`),
    job.still_dead > 0 && h('p', { class: 'muted' }, `${count(job.still_dead, 'dead letter')} of these events stayed dead.`),
    job.left_out > 0 && h('p', { class: 'error warn' }, `${count(job.left_out, 'event')} did not go to a sink that has left the config.`),
    job.notes.length > 0 && h('p', { class: 'muted' }, prose(job.notes.join(' '))),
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
function askToCancel(id) {
  const content = [h('p', {}, 'It makes no more deliveries, and cannot be resumed. Those that it has made already are still sent.')];
  const path = `jobs/${encodeURIComponent(id)}/cancel`;
  ask({ title: 'Cancel the job?', content, verb: 'Cancel the job', refusal: 'Keep it running', done: 'Cancelled.', path, isFinal: true });
}

/** @param {Status} status */
function askToSync({ rules, sources }) {
  const content = [
    h('p', { class: 'muted' }, 'Every object of one kind is listed from Stripe, and sent through the rule.'),
    field('Kind', h('input', { name: 'kind', required: true, placeholder: 'such as subscription', autocomplete: 'off' })),
    field('Rule', menu('rule', rules)),
    sources.length > 1 && field('Source', menu('source', sources.map(({ name }) => name))),
    field('Created since', h('input', { name: 'since', placeholder: 'any time, or such as 90d', autocomplete: 'off' })),
  ];
  ask({ title: 'Start a sync?', content, verb: 'Start', done: 'Started.', path: 'sync' });
}
