// Retry, replay, move, discard and erase: count with a dry run, confirm, then do it in steps.

import { ApiError, post } from './api.js';
import { h, patch } from './dom.js';
import { count, now } from './format.js';
import { refresh } from './poll.js';
import { describe } from './selection.js';
import { explain, prose, toast } from './widgets.js';

/** @import { Attributes, Child } from './dom.js' */
/** @import { Selection, StepReply } from './types.js' */
/** @typedef {keyof typeof ACTIONS} Action */
/** @typedef {{events: number, deliveries: number, left: number, unfetched: number}} Tally The last two count events. */

const ACTIONS = {
  retry: {
    verb: 'Retry',
    done: 'Retried',
    effect: 'Dead deliveries go to the back of their queues. What a broker has confirmed is not sent again.',
    none: 'No dead delivery matches.',
  },
  replay: {
    verb: 'Replay',
    done: 'Replayed',
    effect: 'Events are routed and hydrated afresh, by today’s rules. Consumers that have had an event get it again.',
    none: 'Today’s rules route no event that matches.',
  },
  move: {
    verb: 'Move',
    done: 'Moved',
    effect: 'Dead and pending deliveries are replaced by new ones for the same sink, made by today’s rules. The old ones are marked as superseded.',
    none: 'No dead or pending delivery can be moved.',
    left: 'Today’s rules make no new delivery for the same sink.',
  },
  erase: {
    verb: 'Erase',
    done: 'Erased',
    effect: 'The payloads and fetched parts of all stored events that mention this id are removed for good. What the brokers have is not touched.',
    none: 'No event that mentions it can be erased.',
    left: 'A delivery is dead or pending. Retry or discard it, and erase again.',
  },
  discard: {
    verb: 'Discard',
    done: 'Discarded',
    effect: 'Dead and pending deliveries are given up. Only a replay can send them after that, while the event is still stored.',
    none: 'No dead or pending delivery matches.',
  },
};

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
  #request;
  #stopped = false;
  #progress = h('div', { class: 'outcome', 'aria-live': 'polite' });
  // The focus starts here, so that a key that is held down confirms nothing.
  #cancel = h('button', { autofocus: true, onclick: () => this.#dialog.close() }, 'Cancel');
  #confirm;
  #dialog;

  /**
   * @param {Action} action
   * @param {Selection} selection
   */
  constructor(action, selection) {
    const { verb, effect } = ACTIONS[action];
    const { id, since, until, mentioning, ...filters } = selection;
    const chips = describe(selection);
    const widened = action === 'replay' && filters.sink && (!filters.state || filters.state === 'unrouted');
    this.#action = action;
    const range = { since: since && fixed(since), until: until && fixed(until) };
    this.#request = action === 'erase'
      ? { mentioning }
      : { ...filters, ...range, ids: id ? [id] : [], all: !chips.length, move: action === 'move' };
    this.#confirm = h('button', { class: ['discard', 'erase'].includes(action) ? 'danger' : 'primary', disabled: true }, verb);
    this.#dialog = h('dialog', { class: 'recovery', 'aria-labelledby': 'recovery-title', onclose: () => this.#closed() },
      h('h2', { id: 'recovery-title' }, `${verb} ${id ? 'this event' : chips.length ? 'all matching events' : 'across all events'}?`),
      chips.length > 0 && h('div', { class: 'chips' }, chips),
      h('p', { class: 'muted' }, effect),
      widened && h('p', {}, prose(`This takes in every event that the rules now send to \`${filters.sink}\`, even those that never went there and so are not in the list.`)),
      this.#progress,
      h('div', { class: 'buttons' }, this.#cancel, this.#confirm),
    );
  }

  async start() {
    document.body.append(this.#dialog);
    this.#dialog.showModal();
    this.#say('Counting…');
    const { tally, through, error } = await this.#steps({ dry_run: true }, (sofar) => {
      this.#say(`Counting… ${this.#words(sofar)} so far`);
    });
    if (error) {
      this.#fail(error);
    } else if (tally.events) {
      this.#say(h('strong', {}, this.#words(tally)), h('p', {}, this.#left(tally)));
      this.#confirm.append(` ${this.#words(tally).split(' of ')[0]}`);
      this.#confirm.disabled = false;
      this.#confirm.onclick = () => this.#run(tally, through);
    } else {
      this.#end(`${ACTIONS[this.#action].none} ${this.#left(tally)}`);
    }
  }

  /**
   * @param {Tally} counted
   * @param {number | undefined} through Leaves out the events that arrived after the count began.
   */
  async #run(counted, through) {
    const { done } = ACTIONS[this.#action];
    /** @param {Tally} sofar */
    const show = (sofar) => this.#say(
      `${done} ${this.#words(sofar)} so far`,
      h('progress', { max: counted.events, value: sofar.events, 'aria-label': 'Progress' }),
    );
    this.#confirm.disabled = true;
    this.#cancel.textContent = 'Stop';
    this.#cancel.focus();
    show({ events: 0, deliveries: 0, left: 0, unfetched: 0 });

    const { tally, error, finished } = await this.#steps({ through }, show);
    refresh();
    const outcome = `${done} ${this.#words(tally)}`;
    if (error && this.#dialog.open) {
      const unsure = error instanceof ApiError && error.status === 0;
      const before = tally.events ? `${outcome} before that. ` : '';
      this.#fail(error, before + (unsure ? 'The request that got no answer may have been carried out.' : ''));
    } else {
      this.#dialog.close();
      toast(finished ? `${outcome}. ${this.#left(tally)}` : `Stopped. ${outcome}.`);
    }
  }

  /**
   * Stops only between requests, so that the tally is of all that was done.
   * @param {{dry_run?: boolean, through?: number}} options
   * @param {(sofar: Tally) => void} report
   */
  async #steps({ dry_run, through }, report) {
    const tally = { events: 0, deliveries: 0, left: 0, unfetched: 0 };
    const route = this.#action === 'move' ? 'replay' : this.#action;
    /** @type {number | null | undefined} */
    let after;
    try {
      while (after !== null && !this.#stopped) {
        /** @type {StepReply} */
        const step = JSON.parse(await post(route, { ...this.#request, dry_run, through, after }));
        tally.events += step.events;
        tally.deliveries += step.deliveries;
        tally.left += step.left.length;
        tally.unfetched += step.unfetched;
        [after, through] = [step.next, step.through];
        report(tally);
      }
      return { tally, through, finished: after === null };
    } catch (error) {
      return { tally, through, error };
    }
  }

  /** @param {Tally} tally */
  #words({ events, deliveries }) {
    const ofEvents = count(events, 'event');
    return this.#action === 'erase' ? ofEvents : `${count(deliveries, 'delivery', 'deliveries')} of ${ofEvents}`;
  }

  /** @param {Tally} tally */
  #left({ left, unfetched }) {
    const action = ACTIONS[this.#action];
    return [
      left && 'left' in action && `${count(left, 'event is', 'events are')} left. ${action.left}`,
      unfetched && `${count(unfetched, 'event is', 'events are')} still to be fetched, so erase again afterwards.`,
    ].filter(Boolean).join(' ');
  }

  #closed() {
    this.#stopped = true;
    this.#dialog.remove();
  }

  /** @param {Child[]} content */
  #say(...content) {
    patch(this.#progress, content);
  }

  /**
   * @param {unknown} error
   * @param {string} [outcome]
   */
  #fail(error, outcome) {
    const [title, advice] = explain(error);
    this.#end(h('p', { class: 'error bad' }, h('b', {}, `${title}. `), prose(advice)), outcome);
  }

  /** @param {Child[]} content */
  #end(...content) {
    this.#say(...content);
    this.#confirm.remove();
    this.#cancel.textContent = 'Close';
  }
}

/**
 * Turns an age into a time, or counted events would slip out of range while the dialog is open.
 * @param {string} since
 */
function fixed(since) {
  const [, amount, unit] = /^(\d{1,4})([mhd])$/.exec(since) ?? [];
  return unit ? new Date(now() - Number(amount) * UNIT_MS[unit]).toISOString() : since;
}
