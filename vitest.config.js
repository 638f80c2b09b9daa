import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** These start first, in this order: a long file that started last would run on alone. */
const SLOW = [
  'blocking/sites',
  'soak/',
  'bounds/memory',
  'wire/timeouts',
  'files/noise',
  'fallback/',
  'visits/',
  'odd-replies/chromium',
  'crawlers/',
  'costs/estimate-crawl',
  'cli/daemon',
  'direct/',
  'store/',
  'throttle/',
  'manual/',
];

class SlowFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) =>
      [...SLOW, ''].findIndex((name) => moduleId.includes(`/test/${name}`));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

/** For every run. */
export const SETTINGS = {
  setupFiles: ['test/support/setup.ts'],
  testTimeout: 60_000,
  hookTimeout: 60_000,
  expect: { requireAssertions: true, poll: { timeout: 15_000 } },
  // Many tests wait out a real time limit, so it takes three workers to keep two cores busy.
  maxWorkers: 3,
  // Each worker loads the daemon's source once, not once for each file.
  isolate: false,
  sequence: { sequencer: SlowFirst },
  // The tests trust their own CA alone. Each daemon would spend most of its start on these roots.
  env: { NODE_EXTRA_CA_CERTS: '' },
};

export default defineConfig({
  test: {
    ...SETTINGS,
    projects: [
      { extends: true, test: { name: 'all', include: ['test/**/*.test.ts'] } },
      {
        extends: true,
        test: {
          name: 'tunnel-fallback',
          include: ['test/blocking/*.test.ts', 'test/visits/{challenges,refusals}.test.ts'],
          provide: { tunnelFallback: true },
        },
      },
    ],
  },
});
