import { LRUCache } from 'lru-cache';
import { atMost } from '../common/bounded.js';
import type { Target } from '../http/target.js';

const MAX_ORIGINS = 10_000;
const REMEMBER_MS = 30 * 60_000;

/** The origins that get HTTP/1.1, and why. */
export class HttpVersions {
  private readonly reasons = new LRUCache<string, 'lacks-http2' | 'fails-in-http2'>({
    ...atMost(MAX_ORIGINS),
    ttl: REMEMBER_MS,
  });

  /** It was offered both, and chose HTTP/1.1. */
  lacksHttp2({ origin }: Target): boolean {
    return this.reasons.get(origin) === 'lacks-http2';
  }

  /** It speaks HTTP/2, but has asked for HTTP/1.1, or sent what Node's HTTP/2 cannot read. */
  failsInHttp2({ origin }: Target): boolean {
    return this.reasons.get(origin) === 'fails-in-http2';
  }

  noteChoice(target: Target, isHttp2: boolean): void {
    if (!isHttp2) this.reasons.set(target.origin, 'lacks-http2');
    else if (this.lacksHttp2(target)) this.forget(target);
  }

  noteFailureInHttp2({ origin }: Target): void {
    this.reasons.set(origin, 'fails-in-http2');
  }

  forget({ origin }: Target): void {
    this.reasons.delete(origin);
  }
}
