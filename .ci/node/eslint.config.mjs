// Lint rules for all the JavaScript. Paths start at the repository's root, where ESLint is run.

import js from '@eslint/js';
import globals from 'globals';

const CONSOLE = 'src/admin/console/**';
const MARKUP_SINKS = ['innerHTML', 'outerHTML', 'insertAdjacentHTML', 'setHTMLUnsafe', 'srcdoc'];

export default [
  js.configs.recommended,
  {
    rules: {
      eqeqeq: 'error',
      'no-eval': 'error',
      'no-implied-eval': 'error',
      'no-var': 'error',
      'prefer-const': ['error', { destructuring: 'all' }],
    },
  },
  { ignores: [CONSOLE], languageOptions: { globals: globals.nodeBuiltin } },
  {
    files: [CONSOLE],
    languageOptions: { globals: globals.browser },
    rules: {
      'no-restricted-properties': [
        'error',
        ...MARKUP_SINKS.map((property) => ({ property, message: 'Event content must stay text: use `h`.' })),
      ],
    },
  },
];
