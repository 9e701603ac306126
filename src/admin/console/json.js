// Showing JSON from its text. Parsing it would round large numbers, turn 1.10 into 1.1 and
// reorder keys. The text must be valid, as the API's is.

import { h, printable } from './dom.js';

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s"{}[\],:]+/g;
/** Past this, an element for each token would make the page slow. */
const MOST_COLOURED_TOKENS = 20_000;
/** Without a limit, the indentation of a deeply nested payload grows with its square. */
const DEEPEST_INDENT = 32;

/** @param {string | undefined} token */
const opens = (token) => token === '{' || token === '[';
/** @param {string | undefined} token */
const closes = (token) => token === '}' || token === ']';

/**
 * The text of the value at a path of keys and indexes, if there is one.
 * @param {string | undefined} json
 * @param {(string | number)[]} path
 */
export function pick(json, ...path) {
  for (const step of path) json = json && members(json).get(step);
  return json;
}

/** @param {string} json An object or an array. */
function members(json) {
  /** @type {Map<string | number, string>} */
  const found = new Map();
  let [depth, start, key] = [0, 0, ''];
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if (depth === 1 && (token === ':' || token === ',' || closes(token))) {
      const text = json.slice(start, index).trim();
      if (token === ':') key = text;
      else if (text) found.set(key ? JSON.parse(key) : found.size, text);
      start = index + 1;
    }
    if (opens(token) && depth++ === 0) start = index + 1;
    if (closes(token)) depth--;
  }
  return found;
}

/** @param {string} json Indented and coloured, with each token as it was sent. */
export function jsonBlock(json) {
  const tokens = json.match(TOKEN) ?? [];
  const coloured = tokens.length <= MOST_COLOURED_TOKENS;
  const block = h('pre', { class: 'json' });
  let [depth, plain] = [0, ''];
  const newLine = () => `\n${'  '.repeat(Math.min(depth, DEEPEST_INDENT))}`;

  tokens.forEach((token, at) => {
    const next = tokens[at + 1];
    if (opens(token)) {
      depth++;
      plain += closes(next) ? token : token + newLine();
    } else if (closes(token)) {
      depth--;
      plain += opens(tokens[at - 1]) ? token : newLine() + token;
    } else if (token === ',' || token === ':') {
      plain += token + (token === ',' ? newLine() : ' ');
    } else if (coloured) {
      const kind = next === ':' ? 'key' : token.startsWith('"') ? 'string' : 'literal';
      block.append(plain, h('span', { class: kind }, token));
      plain = '';
    } else {
      plain += token;
    }
  });
  block.append(printable(plain));
  return block;
}
