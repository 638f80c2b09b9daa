import { intervalMsOf } from './config/throttle.js';
import type { ThrottleRule } from './schema.js';

const DEFAULT_MAX_WAIT = 60;

/** A throttle rule's limits, with the defaults filled in. */
export interface Throttle {
  readonly id: string;
  /** From one start to the next; 0 with no rate. */
  readonly intervalMs: number;
  readonly concurrency: number;
  readonly per: NonNullable<ThrottleRule['per']>;
  readonly maxWaitMs: number;
}

export function throttleOf({ id, rate, concurrency, per, maxWait }: ThrottleRule): Throttle {
  return {
    id,
    intervalMs: rate ? intervalMsOf(rate) : 0,
    concurrency: concurrency ?? Infinity,
    per: per ?? 'host',
    maxWaitMs: (maxWait ?? DEFAULT_MAX_WAIT) * 1000,
  };
}
