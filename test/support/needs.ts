import { existsSync } from 'node:fs';
import { describe, test } from 'vitest';
import { findProgram } from './programs.js';

/**
 * A suite that needs programs, or folders by absolute path. Without them it says so and skips;
 * under CI it fails.
 */
export function describeWith(needs: string[], title: string, suite: () => void) {
  const missing = needs.filter(
    (need) => !(need.startsWith('/') ? existsSync(need) : findProgram(need)),
  );
  if (missing.length === 0) return describe(title, suite);

  const reason = `${title}: needs ${missing.join(', ')}, which .ci/run installs`;
  if (process.env.CI) {
    return test(title, () => {
      throw new Error(reason);
    });
  }
  process.stderr.write(`Skipped. ${reason}\n`);
  return test.skip(reason);
}
