import { afterAll, beforeEach, vi } from 'vitest';
import { countDeferred, runDeferred } from './cleanup.js';
import { onSkip } from './requirements.js';

beforeEach(({ task, skip }) => {
  onSkip((reason) => {
    process.stderr.write(`Skipped "${task.name}": ${reason}\n`);
    skip(reason);
  });
  const keep = countDeferred();
  return () => runDeferred(keep);
});

// The next file runs in this same process.
afterAll(async () => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  await runDeferred();
});
