import type { Logger } from 'pino';
import type { Handler } from '../chain/journey.js';

export interface CacheSizes {
  readonly memoryBytes: number;
  readonly diskBytes: number;
  readonly entryBytes: number;
}

/** The place where the cache plugs in. It stores nothing yet. */
export class Cache {
  static open(_folder: string, _sizes: CacheSizes, _log: Logger): Promise<Cache> {
    return Promise.resolve(new Cache());
  }

  around(next: Handler): Handler {
    return next;
  }

  async clear(): Promise<void> {}

  async close(): Promise<void> {}
}
