// Pausing a sink, and showing and ending the pauses.

import { post } from './api.js';
import { ask } from './ask.js';
import { field } from './choices.js';
import { h } from './dom.js';
import { ageOf, badge, explain, moment, prose, toast } from './widgets.js';

/** @import { Pause } from './types.js' */

/** @param {string} sink */
export function pauseButton(sink) {
  /** @param {Event} click */
  const onclick = ({ target }) => post('pause', { sink, dry_run: true }).then(
    // While a gateway is slow to answer, the operator may click again or go elsewhere.
    (reply) => target instanceof Node && target.isConnected && !document.querySelector('dialog[open]') && askToPause(sink, JSON.parse(reply).cautions),
    (error) => toast(explain(error).join('. ')),
  );
  return h('button', { class: 'small quiet', 'data-key': 'pause', 'aria-label': `Pause ${sink}`, onclick }, 'Pause…');
}

/**
 * @param {string} sink
 * @param {string[]} cautions
 */
function askToPause(sink, cautions) {
  /**
   * @param {string} name
   * @param {string} placeholder
   */
  const input = (name, placeholder) => h('input', { name, placeholder, autocomplete: 'off' });
  const content = [
    h('p', { class: 'muted' }, 'Nothing more is published to it, by any replica. Events are still accepted and hydrated, and messages in flight may still arrive.'),
    ...cautions.map((caution) => h('p', { class: 'error warn' }, prose(caution))),
    field('Reason', input('reason', 'shown in the status and the audit log')),
    field('For', input('for', 'until it is resumed, or such as 2h')),
    field('Only the target', input('target', 'all, or one topic, exchange or bus')),
  ];
  ask({ title: `Pause ${sink}?`, content, verb: 'Pause', done: `Paused ${sink}.`, path: 'pause', request: { sink } });
}

/**
 * @param {Pause} pause
 * @param {boolean} mayAct
 */
export function pauseCard({ sink, target, reason, by, since, until }, mayAct) {
  const place = target ? `${sink}/${target}` : sink;
  const content = [h('p', { class: 'muted' }, target ? 'What has gathered is published at once.' : 'What has gathered for any of its targets is published at once.')];
  const onclick = () => ask({ title: `Resume ${place}?`, content, verb: 'Resume', done: `Resumed ${place}.`, path: 'resume', request: { sink, target } });
  return h('article', { class: 'trouble pause plain', 'data-key': `pause ${place}` },
    h('header', {},
      badge('paused'),
      h('h2', {}, `sink ${place}`),
      h('span', { class: 'muted' }, `by ${by}, for `, ageOf(since), until && ' · resumes ', until && moment(until)),
      mayAct && h('button', { class: 'small', onclick }, 'Resume…'),
    ),
    reason && h('p', {}, reason),
  );
}
