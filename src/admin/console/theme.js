// The button that goes round the system's theme, light and dark. It runs before the first paint.

import { byId } from './dom.js';

const CHOICE = 'thinbridge.theme';
const THEMES = ['auto', 'light', 'dark'];

/** @param {string} theme */
function apply(theme) {
  const button = byId('theme');
  const next = THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length];
  document.documentElement.dataset.theme = theme;
  button.title = button.ariaLabel = `Theme: ${theme}. Switch to ${next}`;
  button.onclick = () => {
    localStorage.setItem(CHOICE, next);
    apply(next);
  };
}

apply(localStorage.getItem(CHOICE) ?? 'auto');
