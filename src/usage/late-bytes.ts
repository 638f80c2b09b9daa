import { LRUCache } from 'lru-cache';
import { atMost } from '../common/bounded.js';
import type { Attribution } from '../http/metering.js';

const MAX_KEYS = 5_000;

/**
 * Bytes that pass after their attempt has been reported, such as a ping or the close of an idle
 * connection. They go to the next attempt on that route with that label, so that the reports add up.
 */
export class LateBytes {
  private readonly bytes = new LRUCache<string, number>(atMost(MAX_KEYS));

  add(attribution: Attribution, bytes: number): void {
    const key = keyOf(attribution);
    this.bytes.set(key, (this.bytes.get(key) ?? 0) + bytes);
  }

  takeFor(attribution: Attribution): number {
    if (this.bytes.size === 0) return 0;
    const key = keyOf(attribution);
    const bytes = this.bytes.get(key) ?? 0;
    this.bytes.delete(key);
    return bytes;
  }
}

function keyOf({ route, label = '' }: Attribution): string {
  return `${route}\n${label}`;
}
