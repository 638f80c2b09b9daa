import { LRUCache } from 'lru-cache';
import { atMost } from './bounded.js';
import { HOUR_MS } from './time.js';

/** Ends a task. `undefined` says that it was not carried out, and so shows nothing. */
export type Release = (succeeded: boolean | undefined) => void;

interface Window {
  size: number;
  active: number;
  readonly waiting: Set<() => void>;
}

const MAX_KEYS = 10_000;
const GROWTH_PER_SUCCESS = 2;

/**
 * Lets only a few tasks of a key run at once until some have succeeded, so that a burst of requests
 * can learn from its first answers. A task that has waited `maxWaitMs` runs anyway.
 */
export class SlowStart {
  private readonly windows = new LRUCache<string, Window>({ ...atMost(MAX_KEYS), ttl: HOUR_MS });

  constructor(
    private readonly initialSize: number,
    private readonly maxWaitMs: number,
  ) {}

  async acquire(key: string): Promise<Release> {
    let window = this.windows.get(key);
    if (!window) {
      window = { size: this.initialSize, active: 0, waiting: new Set() };
      this.windows.set(key, window);
    }
    if (window.active < window.size) window.active++;
    else await this.wait(window);
    return (succeeded) => this.release(window, succeeded);
  }

  private wait(window: Window): Promise<void> {
    return new Promise((resolve) => {
      const start = (): void => {
        clearTimeout(timer);
        window.waiting.delete(start);
        window.active++;
        resolve();
      };
      const timer = setTimeout(start, this.maxWaitMs);
      window.waiting.add(start);
    });
  }

  private release(window: Window, succeeded: boolean | undefined): void {
    window.active--;
    if (succeeded === true) window.size += GROWTH_PER_SUCCESS;
    if (succeeded === false) window.size = this.initialSize;
    for (const start of window.waiting) {
      if (window.active >= window.size) return;
      start();
    }
  }
}
