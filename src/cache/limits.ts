import { KiB, MiB } from '../common/limits.js';
import type { CacheSizes } from './entry.js';

/** The bounds that no flag sets. docs/cache.md lists them; keep the two in step. */
export const CACHE_LIMITS = {
  files: 100_000,
  variantsPerKey: 32,
  /** Of the names in Vary. They are kept in memory, also for an entry that is only on disk. */
  varyLength: 1_024,
  /** No head that the proxy accepts takes more than this in a file. */
  headBytes: 2 * MiB,
  /** A larger stored body goes out as a stream, in pieces of this size. */
  pieceBytes: 256 * KiB,
  uncacheableKeys: 10_000,
  uncacheableMs: 300_000,
  /** How long a request waits for another's fetch, for its own upload, or for the disk. */
  lockTimeoutMs: 5_000,
  /** The wait for another's fetch, while a body of known length keeps coming. */
  maxLockMs: 30_000,
  captureMs: 300_000,
} as const;

/** The memory for each of: bodies coming in, bodies due on disk, and bodies going out. */
export function transitBytes({ entryBytes }: CacheSizes): number {
  return Math.max(128 * MiB, 2 * entryBytes);
}

/** Resolves to undefined if `work` takes too long. The work itself goes on. */
export function withTimeout<T>(work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), CACHE_LIMITS.lockTimeoutMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
