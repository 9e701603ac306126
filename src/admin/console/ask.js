// A dialog for an action that takes one request.

import { post } from './api.js';
import { chosenIn } from './choices.js';
import { h, patch } from './dom.js';
import { refresh } from './poll.js';
import { explain, keepFocus, prose, toast } from './widgets.js';

/** @import { Child } from './dom.js' */

/**
 * @param {object} action
 * @param {string} action.title
 * @param {Child[]} action.content Its named fields are added to `request`.
 * @param {string} action.verb
 * @param {string} action.done
 * @param {string} action.path
 * @param {object} [action.request]
 * @param {string} [action.refusal] What the other button says.
 * @param {boolean} [action.isFinal]
 */
export function ask({ title, content, verb, done, path, request, refusal = 'Cancel', isFinal }) {
  const problem = h('div', { role: 'alert' });
  const confirm = h('button', { class: isFinal ? 'danger' : 'primary' }, verb);
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await post(path, { ...request, ...chosenIn(dialog) });
      dialog.close();
      keepFocus();
      toast(done);
      refresh();
    } catch (error) {
      patch(problem, h('p', { class: 'error bad' }, prose(explain(error).join('. '))));
      confirm.disabled = false;
      confirm.focus();
    }
  };
  const dialog = h('dialog', { 'aria-label': title, onclose: () => dialog.remove() },
    h('form', { onsubmit },
      h('h2', {}, title),
      content,
      problem,
      h('div', { class: 'buttons' }, h('button', { type: 'button', onclick: () => dialog.close() }, refusal), confirm),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
}
