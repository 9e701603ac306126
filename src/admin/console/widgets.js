// Small pieces that several views share.

import { ApiError } from './api.js';
import { byId, h } from './dom.js';
import { age, exactTime } from './format.js';

/** @import { Child, Children } from './dom.js' */
/** @typedef {'good' | 'warn' | 'bad' | 'plain'} Tone */

const TOAST_MS = 6000;

/** @type {Record<string, Tone>} */
const TONES = {
  ok: 'good', delivered: 'good', fetched: 'good', done: 'good',
  pending: 'warn', running: 'warn', failing: 'warn', not_found: 'warn',
  dead: 'bad', blocked: 'bad', denied: 'bad', failed: 'bad',
};

/**
 * @param {string} state Of an event, a delivery, a fetch, a job, a sink or a source.
 * @param {Tone} [tone]
 */
export function badge(state, tone = toneOf(state)) {
  return h('span', { class: `badge ${tone}` }, state.replace('_', ' '));
}

/** @param {string} state */
export function toneOf(state) {
  return TONES[state] ?? 'plain';
}

/** @param {string} time Shown as an age, which `tickAges` keeps current. */
export function ageOf(time) {
  return h('time', { class: 'age', datetime: time, title: time }, age(time));
}

export function tickAges() {
  for (const element of document.querySelectorAll('time.age')) {
    const text = element.firstChild;
    if (text) text.nodeValue = age(element.getAttribute('datetime') ?? '');
  }
}

/** @param {string} time */
export function moment(time) {
  return h('time', { datetime: time, title: time }, exactTime(time));
}

/** @param {string} text The gateway's messages put names and commands in backticks. */
export function prose(text) {
  return text.split(/`([^`\n]+)`/).map((part, at) => (at % 2 ? h('code', {}, part) : part));
}

/** @param {[string, Children][]} rows Those with no value are left out. */
export function facts(rows) {
  const pairs = rows.filter(([, value]) => value).flatMap(([name, value]) => [
    h('dt', { 'data-key': name }, name),
    h('dd', { 'data-key': name }, value),
  ]);
  return h('dl', { class: 'facts' }, pairs);
}

/**
 * @param {string[]} headings
 * @param {HTMLElement[]} rows
 */
export function table(headings, rows) {
  const head = h('tr', {}, headings.map((heading) => h('th', { scope: 'col' }, heading)));
  return h('table', {}, h('thead', {}, head), h('tbody', {}, rows));
}

/**
 * @param {string} title
 * @param {string} advice
 * @param {Child[]} more
 */
export function empty(title, advice, ...more) {
  return h('div', { class: 'empty' }, h('h3', {}, title), h('p', {}, prose(advice)), more);
}

/**
 * What went wrong with a request, and what to do.
 * @param {unknown} error
 * @returns {[title: string, advice: string]}
 */
export function explain(error) {
  const message = error instanceof Error ? error.message : String(error);
  const cause = message.replace(/^./, (first) => first.toUpperCase()).replace(/[^.?]$/, '$&.');
  if (!(error instanceof ApiError)) return ['The console failed', `${cause} Reload the page.`];
  switch (error.status) {
    case 0:
      return ['The gateway is unreachable', `${cause} Check that the gateway is running, and any tunnel or port-forward to it.`];
    case 503:
      return ['The store is not answering', `${cause} The overview says what to do.`];
    default:
      return ['The gateway refused the request', cause];
  }
}

/**
 * @param {string} label
 * @param {string} text
 */
export function copyButton(label, text) {
  const onclick = () => navigator.clipboard.writeText(text).then(
    () => toast('Copied.'),
    () => toast('The browser did not allow copying.'),
  );
  // Browsers offer no clipboard to a page on plain HTTP, unless it is on loopback.
  return window.isSecureContext && h('button', { class: 'quiet small', onclick }, label);
}

/** @param {string} message */
export function toast(message) {
  const note = h('p', {}, message);
  byId('toast').replaceChildren(note);
  setTimeout(() => note.remove(), TOAST_MS);
}

/** Follows an action, whose button may be about to vanish and take the focus with it. */
export function keepFocus() {
  const around = document.activeElement?.parentElement?.closest('[tabindex]');
  if (around instanceof HTMLElement) around.focus({ preventScroll: true });
}
