import { KiB } from '../../common/limits.js';
import { inWorker } from '../../common/worker.js';

/** Rules of this size take some tens of milliseconds to check. */
const MAX_INLINE_LENGTH = 16 * KiB;

/** Calls a parser of document.ts, in another thread if its input is large. */
export async function parseWithoutStalling<A extends unknown[], R>(
  parse: (...args: A) => R,
  ...args: A
): Promise<R> {
  return isLarge(args) ? inWorker('rules/config/document.js', parse, ...args) : parse(...args);
}

function isLarge(input: unknown): boolean {
  try {
    return JSON.stringify(input).length > MAX_INLINE_LENGTH;
  } catch {
    // It is nested too deeply to be copied, and the parser refuses that at once.
    return false;
  }
}
