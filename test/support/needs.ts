import { describe, test } from 'vitest';
import { reasonToSkip } from './requirements.js';

/** A suite with requirements. Without them it says so and skips; under CI it fails. */
export function describeWith(requirements: string[], title: string, suite: () => void) {
  const reason = reasonToSkip(requirements);
  if (!reason) return describe(title, suite);

  if (process.env.CI) {
    return test(title, () => {
      throw new Error(reason);
    });
  }
  process.stderr.write(`Skipped "${title}": ${reason}\n`);
  return test.skip(title);
}
