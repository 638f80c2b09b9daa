import { vi } from 'vitest';
import { defer } from './cleanup.js';

/** Moves the clock of this process, and so of a daemon in it, until the test ends. */
export function letMinutesPass(minutes) {
  vi.setSystemTime(Date.now() + minutes * 60_000);
  defer(() => vi.useRealTimers());
}
