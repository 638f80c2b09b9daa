import { defineConfig } from 'vitest/config';
import { SETTINGS } from './vitest.config.js';

/** Files that need no browser or system package, and wait for no timer. */
const QUICK = [
  'access/*',
  'admin/*',
  'affinity/rules',
  'cache/{bounds,formats,privacy,server-name,sharing}',
  'chain/!(invariants|learning|pools)',
  'cli/environment',
  'direct/{anonymous,files}',
  'files/proxy-lists',
  'odd-replies/parser',
  'rules/*',
  'tape/{properties,replay}',
  'upstream/{pool,ready-list,stray-bytes}',
  'usage/*',
  'wire/{header-translation,requests,responses}',
];

export default defineConfig({
  test: {
    ...SETTINGS,
    include: QUICK.map((files) => `test/${files}.test.ts`),
  },
});
