// The message that a delivery has sent, or would send.

import { h } from './dom.js';
import { jsonBlock } from './json.js';
import { copyButton, facts } from './widgets.js';

/** @import { Sent } from './types.js' */

/** @param {Sent} sent */
export function message({ state, exact, headers, body }) {
  const title = state === 'delivered' ? 'The message that was sent' : 'The message that would be sent';
  const lines = Object.entries(headers).map(([name, value]) => h('div', { class: 'mono' }, `${name}: ${value}`));
  return h('details', { class: 'message', 'data-key': 'message' },
    h('summary', { class: 'part' }, h('b', {}, title), h('span', { class: 'muted' }, state === 'delivered' && !exact && 'made again by today’s config')),
    facts([['Headers', lines], ['Body', copyButton('Copy', body)]]),
    jsonBlock(body),
  );
}
