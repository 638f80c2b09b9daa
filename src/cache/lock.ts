import { LRUCache } from 'lru-cache';
import { atMost } from '../common/bounded.js';
import type { Cancellation } from '../common/cancellation.js';
import { ignore } from '../common/errors.js';
import type { RequestContext } from '../router/request-context.js';
import type { StoredHead } from './entry.js';
import { CACHE_LIMITS } from './limits.js';

type Holder = Pick<RequestContext, 'waitEndedAt'>;

interface Waiter {
  readonly canUse: (head: StoredHead) => boolean;
  readonly release: () => void;
}

/** Held during a fetch, to collapse requests. Waiters get no response; they repeat the lookup. */
export class CacheLock {
  /** Called whenever a request starts to wait. */
  onWaiter: () => void = ignore;
  private readonly waiters = new Set<Waiter>();
  private startedAt = performance.now();
  private readonly deadline = setTimeout(() => this.timeOut(), CACHE_LIMITS.lockTimeoutMs).unref();
  private head: StoredHead | undefined;
  private isOver = false;

  constructor(
    private readonly onEnd: (wasLate: boolean) => void,
    private readonly holder?: Holder,
  ) {}

  get hasWaiters(): boolean {
    return this.waiters.size > 0;
  }

  /** Resolves when the lock is released, the response proves unusable, or the client leaves. */
  wait(cancellation: Cancellation, canUse: Waiter['canUse']): Promise<void> {
    if (this.head && !canUse(this.head)) return Promise.resolve();
    return new Promise((resolve) => {
      const release = (): void => {
        this.waiters.delete(waiter);
        resolve();
      };
      const waiter: Waiter = { canUse, release };
      this.waiters.add(waiter);
      cancellation.subscribe(release);
      this.onWaiter();
    });
  }

  announce(head: StoredHead): void {
    this.head = head;
    for (const waiter of this.waiters) if (!waiter.canUse(head)) waiter.release();
  }

  /** Extends the timeout while a body of known length keeps arriving. */
  noteProgress(): void {
    const nextDeadline = performance.now() - this.startedAt + CACHE_LIMITS.lockTimeoutMs;
    if (!this.isOver && nextDeadline <= CACHE_LIMITS.maxLockMs) this.deadline.refresh();
  }

  end(wasLate = false): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.deadline);
    this.onEnd(wasLate);
    for (const waiter of this.waiters) waiter.release();
  }

  /** A fetch that a throttle held back is not late. Its waiters would each queue, and pay, again. */
  private timeOut(): void {
    const sinceWaitMs = performance.now() - (this.holder?.waitEndedAt ?? -Infinity);
    if (sinceWaitMs > CACHE_LIMITS.lockTimeoutMs / 2) return this.end(true);
    this.startedAt = performance.now();
    this.deadline.refresh();
  }
}

/** At most one lock for each key. Keys that recently proved uncacheable get none. */
export class CacheLocks {
  private readonly held = new Map<string, CacheLock>();
  private readonly uncacheable = new LRUCache<string, true>({
    ...atMost(CACHE_LIMITS.uncacheableKeys),
    ttl: CACHE_LIMITS.uncacheableMs,
  });

  find(key: string): CacheLock | undefined {
    return this.held.get(key);
  }

  /** Undefined if the key is locked already, or recently proved uncacheable. */
  start(key: string, holder?: Holder): CacheLock | undefined {
    if (this.held.has(key) || this.uncacheable.has(key)) return undefined;
    const lock = new CacheLock((wasLate) => {
      this.held.delete(key);
      if (wasLate) this.noteOutcome(key, false);
    }, holder);
    this.held.set(key, lock);
    return lock;
  }

  noteOutcome(key: string, wasWorthWaitingFor: boolean): void {
    if (wasWorthWaitingFor) this.uncacheable.delete(key);
    else this.uncacheable.set(key, true);
  }

  forgetOutcomes(): void {
    this.uncacheable.clear();
  }
}
