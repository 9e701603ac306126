// Retry, replay, move, discard and erase: count with a dry run, confirm, then do it in steps.

import { ApiError, post } from './api.js';
import { choicesFor, chosenIn } from './choices.js';
import { h, patch } from './dom.js';
import { now } from './format.js';
import { latestStatus } from './monitor.js';
import { ACTIONS, add, details, leftEvents, nothing, outcome, words } from './outcome.js';
import { refresh } from './poll.js';
import { describe } from './selection.js';
import { explain, keepFocus, prose, toast } from './widgets.js';

/** @import { Attributes, Children } from './dom.js' */
/** @import { Action } from './outcome.js' */
/** @import { Change, Selection, StepReply } from './types.js' */

/** @type {Record<string, number>} */
const UNIT_MS = { m: 60_000, h: 3_600_000, d: 86_400_000 };

/**
 * @param {Action} action
 * @param {Selection} selection
 * @param {string} label
 * @param {Attributes} [attributes]
 */
export function recoveryButton(action, selection, label, attributes) {
  const onclick = () => new Recovery(action, selection).start();
  return h('button', { class: 'small', 'data-key': action, onclick, ...attributes }, label);
}

class Recovery {
  #action;
  #selection;
  /** Is replaced to stop the steps that are under way. */
  #run = {};
  #countedWith = '';
  #effect = h('div', { class: 'effect' });
  #progress = h('div', { class: 'outcome', 'aria-live': 'polite' });
  // The focus starts here, so that a key that is held down confirms nothing.
  #cancel = h('button', { autofocus: true, onclick: () => this.#dialog.close() }, 'Cancel');
  #choices;
  #confirm;
  #dialog;

  /**
   * @param {Action} action
   * @param {Selection} selection
   */
  constructor(action, selection) {
    const { verb } = ACTIONS[action];
    const { id, since, until, ...filters } = selection;
    const chips = describe(selection);
    const whom = id ? 'this event' : chips.length ? 'all matching events' : 'across all events';
    this.#action = action;
    const range = { since: since && fixed(since), until: until && fixed(until) };
    this.#selection = action === 'erase'
      ? { mentioning: filters.mentioning }
      : { ...filters, ...range, ids: id ? [id] : [], all: !chips.length, move: action === 'move' };
    this.#choices = h('fieldset', { oninput: () => this.#recount(), onchange: () => this.#recount() }, choicesFor(action, selection, latestStatus()));
    this.#confirm = h('button', { class: ['discard', 'erase'].includes(action) ? 'danger' : 'primary' });
    this.#dialog = h('dialog', { 'aria-labelledby': 'recovery-title', onclose: () => this.#closed() },
      h('h2', { id: 'recovery-title' }, `${verb} ${action === 'erase' ? 'every event that mentions this id' : whom}?`),
      chips.length > 0 && h('div', { class: 'chips' }, chips),
      this.#choices,
      this.#effect,
      this.#progress,
      h('div', { class: 'buttons' }, this.#cancel, this.#confirm),
    );
  }

  start() {
    document.body.append(this.#dialog);
    this.#dialog.showModal();
    // The list behind it should show what is being counted.
    refresh();
    return this.#count();
  }

  /** A field also reports a change as it loses the focus, which must not take the button away. */
  #recount() {
    if (JSON.stringify(this.#request()) !== this.#countedWith) this.#count();
  }

  /** @returns {Record<string, unknown>} It has no rate, which changes no count. */
  #request() {
    return { ...this.#selection, ...chosenIn(this.#choices), rate: undefined };
  }

  async #count() {
    const [action, request, run] = [this.#action, this.#request(), (this.#run = {})];
    this.#countedWith = JSON.stringify(request);
    patch(this.#effect, effect(action, request));
    [this.#confirm.disabled, this.#confirm.textContent] = [true, ACTIONS[action].verb];
    if (this.#choices.querySelector('select:invalid')) return this.#say('Choose the sink that takes over.');
    this.#say('Counting…');
    const { change, range, error } = await this.#steps({ ...request, dry_run: true }, (sofar) => {
      if (this.#run === run) this.#say(`Counting… ${words(action, sofar)} so far`);
    });
    if (this.#run !== run) return;
    if (error) return this.#say(failure(error));
    const rest = [h('p', {}, details(action, change)), leftEvents(change, () => this.#dialog.close())];
    if (!change.events) return this.#say(request.as_sent ? 'No delivered message matches.' : ACTIONS[action].none, rest);
    this.#say(h('strong', {}, words(action, change)), rest);
    this.#confirm.append(` ${words(action, change).split(/ of |, /)[0]}`);
    this.#confirm.disabled = false;
    this.#confirm.onclick = () => {
      const isValid = [...this.#choices.querySelectorAll('input')].every((input) => input.reportValidity());
      if (isValid) this.#act({ ...request, ...range, rate: chosenIn(this.#choices).rate }, change);
    };
  }

  /**
   * @param {Record<string, unknown>} request Its `through` and `as_of` leave out what has come since the count began.
   * @param {Change} counted Nothing is changed beyond it.
   */
  async #act(request, counted) {
    const action = this.#action;
    /** @param {Change} sofar */
    const show = (sofar) => this.#say(
      sofar.events ? `${outcome(action, sofar)} so far` : 'Working…',
      h('progress', { max: counted.events, value: sofar.events, 'aria-label': 'Progress' }),
    );
    this.#confirm.disabled = this.#choices.disabled = true;
    // One request starts a job, which is then cancelled on its own page.
    this.#cancel.textContent = request.rate ? 'Close' : 'Stop';
    this.#cancel.onclick = () => {
      if (request.rate) return this.#dialog.close();
      this.#run = {};
      this.#cancel.ariaDisabled = 'true';
      this.#say('Stopping, once the step that is under way has ended…');
    };
    this.#cancel.focus();
    show(nothing());

    const { change, error, finished } = await this.#steps(request, show, counted);
    refresh();
    if (error) return this.#fail(error, change);
    this.#dialog.close();
    keepFocus();
    if (request.rate) location.hash = '#/jobs';
    else toast(`${finished ? '' : 'Stopped. '}${outcome(action, change)}. ${details(action, { ...change, sinks: {} })}`);
  }

  /**
   * Stops only between requests, so that the count is of all that was done.
   * @param {Record<string, unknown>} request
   * @param {(sofar: Change) => void} report
   * @param {Change} [limit]
   */
  async #steps(request, report, limit) {
    const [change, run, route] = [nothing(), this.#run, this.#action === 'move' ? 'replay' : this.#action];
    let range = {};
    /** @type {number | null | undefined} */
    let after;
    try {
      while (after !== null && this.#run === run) {
        const most = limit && { max_events: limit.events - change.events, max_deliveries: limit.deliveries - change.deliveries };
        /** @type {StepReply} */
        const step = JSON.parse(await post(route, { ...request, ...most, ...range, after }));
        // The reply is a job, which takes all the steps itself.
        if (request.rate && !request.dry_run) break;
        add(change, step);
        [after, range] = [step.next, { through: step.through, as_of: step.as_of }];
        report(change);
      }
      return { change, range, finished: after === null };
    } catch (error) {
      return { change, range, error };
    }
  }

  #closed() {
    this.#run = {};
    this.#dialog.remove();
  }

  /** @param {Children[]} content */
  #say(...content) {
    patch(this.#progress, ...content);
  }

  /**
   * @param {unknown} error
   * @param {Change} change What is known to have been done.
   */
  #fail(error, change) {
    const before = change.events ? `${outcome(this.#action, change)} before that. ` : '';
    const unsure = error instanceof ApiError && error.status === 0;
    const rest = before + (unsure ? 'The request that got no answer may have been carried out. The audit log has the count.' : '');
    if (!this.#dialog.open) return toast(`${explain(error)[0]}. ${rest}`);
    this.#say(failure(error), rest);
    this.#confirm.remove();
    [this.#cancel.textContent, this.#cancel.ariaDisabled, this.#cancel.onclick] = ['Close', null, () => this.#dialog.close()];
  }
}

/**
 * @param {Action} action
 * @param {Record<string, unknown>} request
 */
function effect(action, { as_sent: asSent, state, sink, rule, target }) {
  const place = [rule && `the rule \`${rule}\` now sends`, sink && `now goes to \`${sink}\``].filter(Boolean).join(', and that ');
  const isWider = action === 'replay' && !asSent && !target && place && (!state || state === 'unrouted');
  return [
    h('p', { class: 'muted' }, asSent ? 'Each delivered message is sent again, with any redactions that have been added since.' : ACTIONS[action].effect),
    Boolean(isWider) && h('p', {}, prose(`This takes in every event that ${place}, even those that never went that way and so are not in the list.`)),
  ];
}

/** @param {unknown} error */
function failure(error) {
  const [title, advice] = explain(error);
  return h('p', { class: 'error bad' }, h('b', {}, `${title}. `), prose(advice));
}

/**
 * Turns an age into a time, or counted events would slip out of range while the dialog is open.
 * @param {string} since
 */
function fixed(since) {
  const [, amount, unit] = /^(\d{1,4})([mhd])$/.exec(since) ?? [];
  return unit ? new Date(now() - Number(amount) * UNIT_MS[unit]).toISOString() : since;
}
