import { afterAll, beforeEach } from 'vitest';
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

afterAll(() => runDeferred());
