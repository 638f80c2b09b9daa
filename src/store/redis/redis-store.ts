import type { Logger } from 'pino';
import type { Store } from '../store.js';

/** The place where the Redis store plugs in. */
export class RedisStore {
  static open(_settings: { url: string; caFingerprint: string; log: Logger }): Promise<Store> {
    return Promise.reject(new Error('the Redis store is not built yet'));
  }
}
