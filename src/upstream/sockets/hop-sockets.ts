import type { Cancellation } from '../../common/cancellation.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Destination } from '../dial/dial.js';
import type { Route } from '../route.js';
import { LearnedCap } from './learned-cap.js';
import { idleAmong, Lease } from './lease.js';

/** Waiting dials look for idle connections, so that no request pays for telling them. */
const POLL_MS = 20;
/** After this long, a connection that is never idle is asked to close. */
const STARVED_MS = 1_000;
/** Requests that each hold a socket and wait for another could wait for each other. */
const WAIT_WHILE_HOLDING_MS = 2_000;

interface Waiter {
  readonly destination: Destination;
  readonly since: number;
  readonly grant: () => void;
}

/** Every socket of one hop, whichever member and login it has, and the dials that wait for one. */
export class HopSockets {
  readonly leases = new Set<Lease>();
  readonly cap = new LearnedCap();
  /** The refused dials that are being tried again, by host. Each tells whether it ended in time. */
  readonly retries = new Map<string, Promise<boolean>>();
  /** How many of them have had room made, and not yet dialled. */
  reserved = 0;
  gaveWayAt = -Infinity;
  private readonly waiting = new Set<Waiter>();
  private poll: NodeJS.Timeout | undefined;
  private drainedAt = -Infinity;

  get isUnused(): boolean {
    const { leases, waiting, retries, cap } = this;
    return leases.size + waiting.size + retries.size === 0 && cap.isBlank;
  }

  /** How many are not on their way out. */
  get staying(): number {
    return this.count('dialling', 'spare', 'open');
  }

  count(...states: Lease['state'][]): number {
    let count = 0;
    for (const { state } of this.leases) if (states.includes(state)) count++;
    return count;
  }

  /** How many spares may be opened. They never take a place that a request may need. */
  roomForSpares({ maxConnections = Infinity }: Destination): number {
    if (this.waiting.size + this.retries.size > 0) return 0;
    return Math.min(maxConnections, this.cap.value) - this.leases.size;
  }

  isFull({ maxConnections = Infinity }: Route): boolean {
    return this.leases.size >= maxConnections;
  }

  add(state: Lease['state'], proxy: EndProxy | undefined): Lease {
    const lease: Lease = new Lease(state, proxy, () => {
      this.leases.delete(lease);
      this.grantFreePlaces();
    });
    this.leases.add(lease);
    return lease;
  }

  /** A place within `maxConnections`. */
  acquire(
    destination: Destination,
    cancellation: Cancellation,
    maxWaitMs: number,
  ): Lease | Promise<Lease> {
    if (cancellation.cancelled) throw ProxyError.clientGone();
    const mustWait = destination.maxConnections && this.waiting.size > 0;
    return mustWait || this.isFull(destination)
      ? this.wait(destination, cancellation, maxWaitMs)
      : this.add('dialling', destination.proxy);
  }

  /** Returns how many it found. */
  giveUpIdle(count: number): number {
    const idle = idleAmong(this.leases).slice(0, count);
    for (const lease of idle) lease.giveUp();
    return idle.length;
  }

  private wait(
    destination: Destination,
    cancellation: Cancellation,
    maxWaitMs: number,
  ): Promise<Lease> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.waiting.delete(waiter);
        timers.forEach(clearTimeout);
        unsubscribe();
        destination.queue?.onLeave();
      };
      const fail = (error: ProxyError): void => {
        leave();
        reject(error);
      };
      const grant = (): void => {
        leave();
        resolve(this.add('dialling', destination.proxy));
      };
      const since = destination.queue?.since ?? performance.now();
      const timeLeftMs = Math.max(since + maxWaitMs - performance.now(), 0);
      const timers = [
        setTimeout(() => fail(stayedFull(destination, maxWaitMs)), timeLeftMs),
        setTimeout(() => {
          if (destination.holdsSocket?.()) fail(stayedFull(destination, WAIT_WHILE_HOLDING_MS));
        }, WAIT_WHILE_HOLDING_MS),
      ];
      const unsubscribe = cancellation.subscribe(() => fail(ProxyError.clientGone()));
      const waiter = { destination, since, grant };
      this.waiting.add(waiter);
      destination.queue?.onEnter();
      if (!this.poll) this.serve();
    });
  }

  private serve(): void {
    this.poll = undefined;
    const next = this.grantFreePlaces();
    if (!next) return;
    const { maxConnections = Infinity } = next.destination;
    const excess = this.staying + this.waiting.size - maxConnections;
    if (excess > 0 && this.giveUpIdle(excess) === 0) this.drainFor(next);
    this.poll = setTimeout(() => this.serve(), POLL_MS);
  }

  /** Returns the next in line, if any is left. */
  private grantFreePlaces(): Waiter | undefined {
    for (;;) {
      const next = this.nextInLine();
      if (!next || this.isFull(next.destination)) return next;
      next.grant();
    }
  }

  /** In order, but an origin's first connection comes before another's second. */
  private nextInLine(): Waiter | undefined {
    for (const waiter of this.waiting) if (!waiter.destination.queue?.isServed()) return waiter;
    const [first] = this.waiting;
    return first;
  }

  private drainFor({ destination, since }: Waiter): void {
    const now = performance.now();
    if (now - Math.max(since, this.drainedAt) < STARVED_MS || destination.queue?.isServed()) return;
    this.drainedAt = now;
    const lease = [...this.leases].find(
      ({ state, holder }) => state === 'open' && holder?.drain !== undefined,
    );
    if (!lease) return;
    lease.holder?.drain?.();
    // It may be a long download, and the next must then be another.
    lease.holder = undefined;
  }
}

function stayedFull({ attribution, maxConnections }: Destination, ms: number): ProxyError {
  return new ProxyError(
    'overloaded',
    `no connection of ${attribution.route} came free within ${ms / 1000} s; its maxConnections is ${maxConnections}`,
  );
}
