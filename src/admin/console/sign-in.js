// The view that asks for a token.

import { ApiError, signIn } from './api.js';
import { h, patch } from './dom.js';
import { explain, prose } from './widgets.js';

/**
 * @param {HTMLElement} parent
 * @param {() => void} signedIn
 * @param {string | false} [why] The last token was refused.
 */
export function showSignIn(parent, signedIn, why) {
  // It has no name, so that no way of submitting the form can put the token in a URL.
  const token = h('input', { id: 'token', type: 'password', required: true, autocomplete: 'current-password' });
  const button = h('button', { class: 'primary' }, 'Sign in');
  const problem = h('div', { role: 'alert' }, why && h('p', { class: 'error warn' }, why));

  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = true;
    patch(problem);
    try {
      await signIn(token.value.trim());
      signedIn();
    } catch (error) {
      const wrong = error instanceof ApiError && error.status === 401;
      const message = wrong ? 'The gateway did not accept that token.' : explain(error).join('. ');
      patch(problem, h('p', { class: 'error bad' }, prose(message)));
      button.disabled = false;
      token.focus();
      token.select();
    }
  };

  parent.replaceChildren(h('form', { class: 'card sign-in', onsubmit },
    h('h1', {}, 'Sign in'),
    h('p', { class: 'muted' }, prose('Enter your token: `admin.token`, or one of `admin.tokens`, in the gateway’s config. It is kept in this tab until you close it.')),
    h('label', { for: 'token' }, 'Token', token),
    problem,
    button,
  ));
  token.focus();
}
