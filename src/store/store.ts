import type { RulesDocument } from '../rules/schema.js';
import type { UsageBatch, UsageTotals } from './usage-totals.js';

/** Changed circuit breakers by key, as opaque text. `null` is one that has closed. */
export type BreakerChanges = ReadonlyMap<string, string | null>;

/** Changed sessions by name, as opaque text. */
export type SessionChanges = ReadonlyMap<string, string>;

export interface SessionSync {
  readonly changes: SessionChanges;
  /** The store has lost sessions that it had, so all must be handed in again. */
  readonly wasLost: boolean;
}

/** A throttle's queue: its limits, and this daemon's use of them. Times count from now. */
export interface QueueUse {
  readonly id: string;
  readonly intervalMs: number;
  readonly concurrency: number | undefined;
  /** For how long one more start would close it. */
  readonly closedByStartMs: number;
  readonly inFlight: number;
  readonly closedMs: number;
  readonly pausedMs: number;
}

/** The queue at `index` has no room. `waitMs` says when to ask again. */
export interface Denial {
  readonly index: number;
  readonly waitMs: number;
  readonly pausedMs: number;
}

export interface SharedThrottles {
  /** Takes a start in all the queues or in none. The daemon that has waited longest goes first. */
  start(uses: readonly QueueUse[], waitedMs: number): Promise<Denial | undefined>;
  /** Requests in flight are forgotten unless they are reported every few seconds. */
  report(uses: readonly QueueUse[]): Promise<void>;
  /** How many have called this lately, this one included. */
  countDaemons(): Promise<number>;
}

/** What outlives a daemon, in files or in Redis. Only a throttled request ever waits for it. */
export interface Store {
  /**
   * The stored rules as last seen. `null`: the store was reached and has never held any.
   * `undefined`: it has not been reached yet.
   */
  readonly rules: RulesDocument | null | undefined;
  readonly isReachable: boolean;
  /** Why it is not reachable, in a few words. */
  readonly problem?: string | undefined;
  /** Only a fleet's store has it. */
  readonly throttles?: SharedThrottles;

  /** Calls `listener` when `rules` has changed other than through `updateRules`. */
  onRules(listener: () => void): void;

  /**
   * Stores what `change` makes of the newest rules; `change` runs again if another daemon got in
   * first. On return the result is durable and is in `rules`. Calls must not overlap.
   */
  updateRules(change: (stored: RulesDocument) => RulesDocument): Promise<void>;

  /**
   * Applies a batch exactly once, however often it is offered, and returns the totals with it.
   * A batch that failed is offered again, unchanged, before any other.
   */
  syncUsage(batch: UsageBatch): Promise<UsageTotals>;

  /** Starts the totals afresh. What budgets have used is kept. */
  resetUsage(): Promise<UsageTotals>;

  /** Hands in this daemon's changes, and returns those that others have made since the last call. */
  syncBreakers(changes: BreakerChanges): Promise<BreakerChanges>;

  /** Hands in this daemon's changed sessions, and returns all that changed since the last call. */
  syncSessions(changes: SessionChanges): Promise<SessionSync>;

  close(): Promise<void>;
}
