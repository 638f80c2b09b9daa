import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Which parts of src/ each part may import. The table has no cycle, so imports run one way. */
const MAY_IMPORT = {
  common: [],
  http: ['common'],
  certs: ['common'],
  rules: ['common', 'http'],
  store: ['common', 'rules'],
  api: ['common', 'rules'],
  options: ['common', 'certs', 'rules', 'upstream'],
  usage: ['common', 'http', 'rules', 'api', 'store'],
  upstream: ['common', 'http'],
  router: ['common', 'http', 'rules', 'api', 'store', 'usage', 'upstream'],
  chain: ['common', 'http', 'rules', 'api', 'store', 'usage', 'upstream', 'router'],
  cache: ['common', 'http', 'rules', 'api', 'router'],
  tape: ['common', 'http', 'rules', 'api', 'router'],
  throttle: ['common', 'http', 'rules', 'api', 'store', 'router'],
  sessions: ['common', 'http', 'rules', 'api', 'store', 'chain'],
  proxy: ['common', 'http', 'rules', 'certs', 'sessions'],
  admin: [
    'common',
    'http',
    'rules',
    'api',
    'store',
    'usage',
    'chain',
    'cache',
    'tape',
    'throttle',
    'sessions',
  ],
  costs: [
    'common',
    'http',
    'rules',
    'api',
    'usage',
    'upstream',
    'router',
    'chain',
    'cache',
    'tape',
    'sessions',
  ],
  dashboard: ['api', 'rules'],
  client: ['common', 'rules', 'api', 'options'],
};

const importDirections = Object.entries(MAY_IMPORT).map(([part, allowed]) => {
  const wiring = ['cli', 'daemon', 'reloader', 'index'];
  const forbidden = [...Object.keys(MAY_IMPORT), ...wiring].filter(
    (other) => other !== part && !allowed.includes(other),
  );
  const pattern = {
    regex: `^(\\.\\./)+(${forbidden.join('|')})(/|\\.js$)`,
    message: `src/${part} may import only: ${allowed.join(', ') || 'packages'}.`,
  };
  return {
    files: [`src/${part}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns: [pattern] }] },
  };
});

export default defineConfig(
  { ignores: ['dist', 'bench/results'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['test/**/*.ts'], extends: [ts.configs.recommended] },
  // Functions passed to page.evaluate run in a browser.
  { files: ['test/**', 'bench/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  importDirections,
);
