import { LRUCache } from 'lru-cache';
import { atMost } from './bounded.js';

const MAX_KEYS = 10_000;

/** Lets each key through once in a period, as for a log line that could repeat without end. */
export class Cooldown {
  private readonly passedAt = new LRUCache<string, number>(atMost(MAX_KEYS));

  constructor(private readonly periodMs: number) {}

  admits(key: string): boolean {
    const now = Date.now();
    if (now - (this.passedAt.get(key) ?? -Infinity) < this.periodMs) return false;
    this.passedAt.set(key, now);
    return true;
  }
}
