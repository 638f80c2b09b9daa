import { KiB } from '../../common/limits.js';
import { inWorker } from '../../common/worker.js';
import { refuseDeepNesting } from '../validate.js';

/** Rules of this size take some tens of milliseconds to check. */
const MAX_INLINE_LENGTH = 16 * KiB;

/** Calls a parser of document.ts, in another thread if its input is large. */
export async function parseWithoutStalling<A extends unknown[], R>(
  parse: (...args: A) => R,
  ...args: A
): Promise<R> {
  // Measuring or copying such input would overflow the stack.
  for (const input of args) refuseDeepNesting(input);
  const isLarge = JSON.stringify(args).length > MAX_INLINE_LENGTH;
  return isLarge ? inWorker('rules/config/document.js', parse, ...args) : parse(...args);
}
