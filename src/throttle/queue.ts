// One rule's limits for one host, site or exit, and how much of them is in use. Pure.
import type { Throttle } from '../rules/throttle.js';

/** What a request needs before it may start. */
export interface Claim {
  readonly throttle: Throttle;
  /** The host, the site, or the host and its exit. */
  readonly key: string;
}

/** How long a request that is still dialling may delay the next start. */
export const MAX_DIAL_WAIT_MS = 2_000;
/** After this many, dials are the norm and delay all requests alike, so they are not waited for. */
export const SLOW_DIALS_IN_A_ROW = 16;
/** A dial is slow if it takes more than this part of the interval. */
const SLOW_DIAL = 0.1;

/** A place in a queue, from a request's start to its end. */
export interface Place {
  readonly queue: Queue;
  readonly startedAt: number;
  isSent: boolean;
}

export function queueIdOf({ throttle, key }: Claim): string {
  return `${throttle.id}:${key}`;
}

export class Queue {
  readonly id: string;
  readonly throttle: Throttle;
  readonly key: string;
  waiting = 0;
  inFlight = 0;
  nextStartAt = 0;
  pausedUntil = 0;
  /** In a fleet: other daemons are using the limit until about then. */
  deniedUntil = 0;
  /** In a fleet: a request is waiting to hear whether it may start. */
  isAsking = false;
  private latest: Place | undefined;
  private slowDials = 0;

  /** @param sharedBy How many daemons each keep to an equal share of the limits. */
  constructor(
    claim: Claim,
    private readonly sharedBy: () => number,
  ) {
    this.id = queueIdOf(claim);
    this.throttle = claim.throttle;
    this.key = claim.key;
  }

  /** When a request may next start. It is never, until something else happens, if it is full. */
  get opensAt(): number {
    const places = Math.max(1, Math.floor(this.throttle.concurrency / this.sharedBy()));
    if (this.isAsking || this.inFlight >= places) return Infinity;
    return Math.max(this.nextStartAt, this.pausedUntil, this.deniedUntil);
  }

  /** When a new queue would do just as well. */
  get expiresAt(): number {
    const isInUse = this.waiting + this.inFlight > 0 || this.isAsking;
    return isInUse ? Infinity : Math.max(this.nextStartAt, this.pausedUntil);
  }

  /** For how long a start closes it, unless its request is sent sooner. */
  get closedByStartMs(): number {
    return this.intervalMs + (this.waitsForDials ? MAX_DIAL_WAIT_MS : 0);
  }

  start(now: number): Place {
    this.inFlight++;
    this.nextStartAt = now + this.closedByStartMs;
    return (this.latest = { queue: this, startedAt: now, isSent: false });
  }

  /** Counts a request that started before this queue's rule was made. */
  adopt(now: number): Place {
    this.inFlight++;
    return { queue: this, startedAt: now, isSent: true };
  }

  /** The site sees a request only after its dial, so the interval runs from here. */
  noteSent(place: Place, now: number): void {
    if (place.isSent) return;
    place.isSent = true;
    const isSlow = now - place.startedAt > this.intervalMs * SLOW_DIAL;
    const from = isSlow && !this.waitsForDials ? place.startedAt : now;
    const others = place === this.latest ? 0 : this.nextStartAt;
    this.nextStartAt = Math.max(others, from + this.intervalMs);
    this.slowDials = isSlow ? this.slowDials + 1 : 0;
  }

  /** A start whose request was never sent goes to the next in line. */
  end(place: Place): void {
    this.inFlight--;
    this.deniedUntil = 0;
    if (!place.isSent && place === this.latest) this.nextStartAt = place.startedAt;
  }

  /** A guess, for those who are refused, at when all who now wait will have started. */
  drainedAt(now: number): number {
    const nextStartAt = Math.min(this.nextStartAt, now + this.intervalMs);
    return Math.max(now, nextStartAt, this.pausedUntil) + this.waiting * this.intervalMs;
  }

  private get intervalMs(): number {
    return this.throttle.intervalMs * this.sharedBy();
  }

  private get waitsForDials(): boolean {
    return this.intervalMs > 0 && this.slowDials < SLOW_DIALS_IN_A_ROW;
  }
}
