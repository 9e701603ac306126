// Keyboard shortcuts. Most are declared where they act, by an element's `aria-keyshortcuts`.

import { currentRoute, eventsLink } from './route.js';

/** @param {KeyboardEvent} event */
export function onKey(event) {
  const { key, target } = event;
  // AltGr, which some layouts need for brackets, also reports Ctrl and Alt.
  const modified = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState('AltGraph');
  if (modified || event.isComposing || !(target instanceof HTMLElement)) return;
  if (document.querySelector('dialog[open]')) return;
  if (target.matches('input, select') ? inField(key, target) : onPage(key, target)) event.preventDefault();
}

/**
 * @param {string} key
 * @param {HTMLElement} field
 */
function inField(key, field) {
  if (key === 'ArrowDown' && field.id === 'search') return step(1);
  if (key !== 'Escape') return false;
  field.blur();
  return true;
}

/**
 * @param {string} key
 * @param {HTMLElement} target
 */
function onPage(key, target) {
  const inList = target.matches('[data-event]');
  if (key === 'j' || (inList && key === 'ArrowDown')) return step(1);
  if (key === 'k' || (inList && key === 'ArrowUp')) return step(-1);
  if (key === '/') return search();

  const control = document.querySelector(`[aria-keyshortcuts="${CSS.escape(key)}"]`);
  if (control instanceof HTMLElement) control.click();
  else if (key === 'Escape') target.blur();
  return Boolean(control);
}

function search() {
  const focus = () => {
    const box = document.getElementById('search');
    if (!(box instanceof HTMLInputElement && box.offsetParent)) return false;
    box.focus();
    box.select();
    return true;
  };
  if (!focus() && !document.getElementById('token')) {
    addEventListener('hashchange', focus, { once: true });
    location.hash = eventsLink(currentRoute().filter);
  }
  return true;
}

/** @param {1 | -1} by Moves through the list. If an event is open, the next one opens instead. */
function step(by) {
  const links = [...document.querySelectorAll('a')].filter((link) => link.dataset.event);
  const open = currentRoute().event;
  const focused = links.findIndex((link) => link === document.activeElement);
  const from = focused >= 0 ? focused : links.findIndex((link) => link.dataset.event === open);
  const next = links.at(Math.min(Math.max(from + by, 0), links.length - 1));
  if (!next) return false;
  next.focus();
  // Replaced, so that Back does not walk through every row that was passed.
  if (open) location.replace(next.href);
  return true;
}
