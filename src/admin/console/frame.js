// What surrounds every view: the tabs, the health badge, the title and the notice of an outage.

import { hasToken } from './api.js';
import { byId, h, patch, printable } from './dom.js';
import { number } from './format.js';
import { backlog, verdict } from './health.js';
import { currentRoute, eventsLink } from './route.js';
import { badge, explain, prose } from './widgets.js';

/** @import { Monitor } from './monitor.js' */

/** @param {Monitor} monitor */
export function drawFrame({ status, error }) {
  const { view, filter, event } = currentRoute();
  const current = { overview: 'Overview', jobs: 'Jobs', audit: 'Audit', events: filter.state === 'dead' ? 'Dead letters' : 'Events' }[view];
  const dead = status && backlog(status)?.dead;
  /**
   * @param {string} name
   * @param {string} href
   * @param {string} key
   * @param {number} [total]
   */
  const tab = (name, href, key, total = 0) =>
    h('a', { href, 'aria-current': name === current && 'page', 'aria-keyshortcuts': key },
      name,
      total > 0 && h('span', { class: 'tally' }, number(total)),
    );
  patch(byId('nav'),
    tab('Overview', '#/', 'o'),
    tab('Events', eventsLink(), 'e'),
    tab('Dead letters', eventsLink({ state: 'dead' }), 'd', dead),
    tab('Jobs', '#/jobs', 'b'),
    tab('Audit', '#/audit', 'a'),
  );

  const health = status && verdict(status);
  patch(byId('health'), error ? badge('no status', 'bad') : health && badge(health.word, health.tone));
  const [title, advice] = error ? explain(error) : [];
  patch(byId('outage'), advice && h('p', {}, h('b', {}, `${title}. `), prose(advice), ' The console keeps trying.'));
  patch(byId('caller'), status?.caller.name && `${status.caller.name} · ${status.caller.role}`);
  byId('sign-out').hidden = !hasToken();
  document.title = printable(`${event ?? current} · thinbridge`);
}

export function clearFrame() {
  for (const id of ['nav', 'health', 'outage', 'caller']) patch(byId(id));
  for (const dialog of document.querySelectorAll('dialog')) dialog.close();
  byId('sign-out').hidden = true;
  document.title = 'Sign in · thinbridge';
}
