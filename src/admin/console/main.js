// Start-up: shows the view that the link names, or the sign-in when the API asks for a token.

import { access, signOut } from './api.js';
import { audit } from './audit.js';
import { byId } from './dom.js';
import { events } from './events.js';
import { clearFrame, drawFrame } from './frame.js';
import { jobs } from './jobs.js';
import { onKey } from './keys.js';
import { Monitor } from './monitor.js';
import { overview } from './overview.js';
import { currentRoute } from './route.js';
import { showSignIn } from './sign-in.js';
import { tickAges } from './widgets.js';

/** @import { View } from './types.js' */

const VIEWS = { overview, events, jobs, audit };

/** Runs until the API refuses this tab. */
function start() {
  const signedIn = new AbortController();
  const { signal } = signedIn;
  const monitor = new Monitor(signal);
  /** @type {{name: string, view: View, life: AbortController} | undefined} */
  let current;

  const navigate = () => {
    const route = currentRoute();
    if (current?.name !== route.view) {
      current?.life.abort();
      const life = new AbortController();
      current = { name: route.view, view: VIEWS[route.view](monitor, life.signal), life };
      byId('view').replaceChildren(current.view.element);
      // It is what scrolls, so the arrow keys need it to have the focus.
      byId('view').focus();
    }
    current.view.show(route);
    drawFrame(monitor);
  };
  /** @param {Event} event */
  const refused = (event) => {
    signedIn.abort();
    current?.life.abort();
    clearFrame();
    showSignIn(byId('view'), start, event instanceof CustomEvent && event.detail);
  };

  addEventListener('hashchange', navigate, { signal });
  monitor.addEventListener('change', () => drawFrame(monitor), { signal });
  access.addEventListener('refused', refused, { signal });
  navigate();
}

byId('sign-out').onclick = () => signOut();
byId('show-keys').onclick = () => /** @type {HTMLDialogElement} */ (byId('keys')).showModal();
addEventListener('keydown', onKey);
setInterval(tickAges, 1000);
start();
