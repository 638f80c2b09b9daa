// Keeps a limit across a fleet: each start is asked of the store, which knows every daemon's use.
import type { QueueUse, SharedThrottles } from '../store/store.js';
import type { Queue } from './queue.js';
import type { Answer, Clock, Peers } from './scheduler.js';

const QUEUES_PER_CALL = 200;

export class FleetPeers implements Peers {
  private daemons = 1;
  private isReachable = true;

  constructor(
    private readonly store: SharedThrottles,
    private readonly clock: Clock,
  ) {}

  get cutOffFrom(): number | undefined {
    return this.isReachable ? undefined : this.daemons;
  }

  ask(queues: readonly Queue[], waitedMs: number, answer: (answer: Answer) => void): void {
    this.store.start(this.usesOf(queues), waitedMs).then(
      (denial) => answer(denial ? { ...denial, queue: queues[denial.index] as Queue } : 'granted'),
      () => {
        this.isReachable = false;
        answer('unanswered');
      },
    );
  }

  tell(queue: Queue): void {
    if (this.isReachable) this.report([queue]).catch(() => (this.isReachable = false));
  }

  /** Counts the daemons, and renews this one's places, which would lapse if it crashed. */
  async renew(queues: readonly Queue[]): Promise<void> {
    const now = this.clock.now();
    const lasting = queues.filter(
      ({ throttle, inFlight, pausedUntil, isAsking }) =>
        !isAsking && ((inFlight > 0 && throttle.concurrency < Infinity) || pausedUntil > now),
    );
    try {
      [this.daemons] = await Promise.all([this.store.countDaemons(), this.report(lasting)]);
      this.isReachable = true;
    } catch (error) {
      this.isReachable = false;
      throw error;
    }
  }

  private async report(queues: readonly Queue[]): Promise<void> {
    const calls: Promise<void>[] = [];
    for (let at = 0; at < queues.length; at += QUEUES_PER_CALL)
      calls.push(this.store.report(this.usesOf(queues.slice(at, at + QUEUES_PER_CALL))));
    await Promise.all(calls);
  }

  private usesOf(queues: readonly Queue[]): QueueUse[] {
    const msUntil = (time: number): number => Math.max(0, Math.ceil(time - this.clock.now()));
    return queues.map(({ id, throttle, inFlight, nextStartAt, pausedUntil, closedByStartMs }) => ({
      id,
      intervalMs: Math.ceil(throttle.intervalMs),
      concurrency: throttle.concurrency < Infinity ? throttle.concurrency : undefined,
      closedByStartMs: Math.ceil(closedByStartMs),
      inFlight,
      closedMs: msUntil(nextStartAt),
      pausedMs: msUntil(pausedUntil),
    }));
  }
}
