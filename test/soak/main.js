// A long run under faults. `npm run soak -- --requests 5000` makes it a short one.
import { parseArgs } from 'node:util';
import { runDeferred } from '../support/cleanup.js';
import { soak } from './soak.js';

const options = {
  requests: { type: 'string', default: '100000' },
  seed: { type: 'string', default: '6010' },
};
const { values } = parseArgs({ options });

try {
  const settings = { requests: Number(values.requests), seed: Number(values.seed) };
  const { checks, outcomes } = await soak({ ...settings, onProgress: console.log });
  console.table(outcomes);
  for (const { name, passed, detail } of checks) {
    console.log(`${passed ? 'ok    ' : 'FAILED'} ${name}: ${detail}`);
  }
  process.exitCode = checks.every(({ passed }) => passed) ? 0 : 1;
} finally {
  await runDeferred();
}
