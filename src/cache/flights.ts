import { LRUCache } from 'lru-cache';
import type { Cancellation } from '../common/cancellation.js';
import { ignore } from '../common/errors.js';
import { BOUNDS } from './bounds.js';
import type { Head } from './entry.js';

interface Waiter {
  readonly canUse: (head: Head) => boolean;
  readonly release: () => void;
}

/** A fetch that other requests wait for. They get nothing from it but the time to look again. */
export class Flight {
  /** Called whenever a request starts to wait. */
  onWaiter: () => void = ignore;
  private readonly waiters = new Set<Waiter>();
  private readonly startedAt = performance.now();
  private readonly deadline = setTimeout(() => this.end(true), BOUNDS.patienceMs).unref();
  private head: Head | undefined;
  private isOver = false;

  constructor(private readonly onEnd: (wasLate: boolean) => void) {}

  get hasWaiters(): boolean {
    return this.waiters.size > 0;
  }

  /** Resolves when the flight ends, when its response proves of no use, or when the client leaves. */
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

  announce(head: Head): void {
    this.head = head;
    for (const waiter of this.waiters) if (!waiter.canUse(head)) waiter.release();
  }

  /** A download that is moving towards a known end is worth a longer wait. */
  noteProgress(): void {
    const nextDeadline = performance.now() - this.startedAt + BOUNDS.patienceMs;
    if (!this.isOver && nextDeadline <= BOUNDS.longestWaitMs) this.deadline.refresh();
  }

  end(wasLate = false): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.deadline);
    this.onEnd(wasLate);
    for (const waiter of this.waiters) waiter.release();
  }
}

/** The fetches under way, at most one for a key, and the keys for which waiting has not paid. */
export class Flights {
  private readonly underWay = new Map<string, Flight>();
  private readonly unshared = new LRUCache<string, true>({
    max: BOUNDS.unsharedKeys,
    ttl: BOUNDS.unsharedMs,
  });

  find(key: string): Flight | undefined {
    return this.underWay.get(key);
  }

  /** Undefined if the key has a flight already, or if nobody should wait for one. */
  start(key: string): Flight | undefined {
    if (this.underWay.has(key) || this.unshared.has(key)) return undefined;
    const flight = new Flight((wasLate) => {
      this.underWay.delete(key);
      if (wasLate) this.noteOutcome(key, false);
    });
    this.underWay.set(key, flight);
    return flight;
  }

  noteOutcome(key: string, wasWorthWaitingFor: boolean): void {
    if (wasWorthWaitingFor) this.unshared.delete(key);
    else this.unshared.set(key, true);
  }

  forgetOutcomes(): void {
    this.unshared.clear();
  }
}
