// Decides when each throttled request may start. Pure: the clock and the fleet are handed in.
//
// A request takes a place in all of its queues at one instant, so it holds none while it waits.
// Requests with the same queues form a lane, of which only the oldest can be next. A lane stands in
// the line of the queue that holds it back, and leaves its other queues to whoever can use them.
import { LIMITS } from '../common/limits.js';
import { OldestFirst } from './oldest-first.js';
import { Queue, queueIdOf, type Claim, type Place } from './queue.js';

export interface Clock {
  now(): number;
  /** Calls `task` later, at about that time. Returns a function that cancels it. */
  at(time: number, task: () => void): () => void;
}

/** The other daemons that keep to the same limits. */
export interface Peers {
  /** While they cannot be asked: how many daemons there are, this one included. */
  readonly cutOffFrom: number | undefined;
  /** Asks for a start in all of these queues. The answer comes later. */
  ask(queues: readonly Queue[], waitedMs: number, answer: (answer: Answer) => void): void;
  tell(queue: Queue): void;
}

export type Answer = 'granted' | 'unanswered' | { queue: Queue; waitMs: number; pausedMs: number };

export interface Refusal {
  readonly reason: 'max-wait' | 'paused' | 'queue-full' | 'too-many-waiting' | 'too-many-queues';
  readonly claim: Claim;
  readonly retryAfterMs: number;
}

/** One attempt at a request. */
export interface Ticket {
  /** The lowest goes first. */
  readonly order: number;
  /** Under the rules as they are now. */
  claims(): readonly Claim[];
  /** Called once, unless the ticket leaves first. With no refusal, it has started. */
  decide(refusal?: Refusal): void;
}

interface Waiter {
  readonly ticket: Ticket;
  readonly order: number;
  readonly since: number;
  readonly lane: Lane;
  readonly cancelDeadline: () => void;
}

interface Lane {
  readonly id: string;
  readonly queues: readonly Queue[];
  readonly waiters: OldestFirst<Waiter>;
  /** That of its first waiter. */
  order: number;
  /** The queues in whose lines it stands, and all in which it has stood for that waiter. */
  readonly standsIn: Set<Queue>;
  readonly stoodIn: Set<Queue>;
  isAsking: boolean;
}

type Bounds = Record<'throttleQueues' | 'waitingPerQueue' | 'waitingInAll', number>;

export class Scheduler {
  private readonly queuesById = new Map<string, Queue>();
  private readonly lines = new Map<Queue, OldestFirst<Lane>>();
  private readonly alarms = new Map<Queue, { time: number; cancel: () => void }>();
  private readonly lanes = new Map<string, Lane>();
  private readonly waiters = new Map<Ticket, Waiter>();
  private readonly started = new Map<Ticket, Place[]>();
  /** The queues to look at again, and those whose change the peers have yet to hear of. */
  private readonly changed = new Set<Queue>();
  private readonly untold = new Set<Queue>();

  constructor(
    private readonly clock: Clock,
    private readonly peers?: Peers,
    private readonly bounds: Bounds = LIMITS,
  ) {}

  get waiting(): number {
    return this.waiters.size;
  }

  get queues(): Queue[] {
    return [...this.queuesById.values()];
  }

  enter(ticket: Ticket): void {
    this.enqueue(ticket, this.clock.now());
    this.settle();
  }

  /** Its request has gone out, or has failed to: either way the attempt counts. */
  noteSent(ticket: Ticket): void {
    const unsent = this.started.get(ticket)?.filter(({ isSent }) => !isSent) ?? [];
    this.update(unsent, (place) => place.queue.noteSent(place, this.clock.now()));
    this.settle();
  }

  pause(ticket: Ticket, ms: number): void {
    const until = this.clock.now() + Math.min(ms, LIMITS.throttlePauseMs);
    this.update(this.started.get(ticket) ?? [], ({ queue }) => {
      queue.pausedUntil = Math.max(queue.pausedUntil, until);
    });
    this.settle();
  }

  /** Gives up whatever the ticket has. It may be called at any time, and again. */
  leave(ticket: Ticket): void {
    const waiter = this.waiters.get(ticket);
    if (waiter) {
      this.dequeue(waiter);
      this.advance(waiter.lane);
    }
    this.update(this.started.get(ticket) ?? [], (place) => place.queue.end(place));
    this.started.delete(ticket);
    this.settle();
  }

  /** After a change of limits: moves every ticket to the queues that it now has, in order. */
  reassign(): void {
    const waiters = [...this.waiters.values()].sort((a, b) => a.order - b.order);
    for (const waiter of waiters) this.dequeue(waiter);
    for (const [ticket, before] of this.started) {
      const places = ticket.claims().map((claim) => {
        const queue = this.queueFor(claim);
        return before.find((place) => place.queue === queue) ?? queue.adopt(this.clock.now());
      });
      const ended = before.filter((place) => !places.includes(place));
      this.update(ended, (place) => place.queue.end(place));
      this.update(places);
      this.started.set(ticket, places);
    }
    for (const { ticket, since } of waiters) this.enqueue(ticket, since);
    this.settle();
  }

  private enqueue(ticket: Ticket, since: number): void {
    const claims = ticket.claims();
    const maxWaitMs = Math.min(...claims.map(({ throttle }) => throttle.maxWaitMs));
    const refusal = this.refusalOf(claims, since + maxWaitMs);
    if (refusal) return ticket.decide(refusal);

    const lane = this.laneFor(claims.map((claim) => this.queueFor(claim)));
    const cancelDeadline = this.clock.at(since + maxWaitMs, () => this.expire(waiter));
    const waiter = { ticket, order: ticket.order, since, lane, cancelDeadline };
    this.waiters.set(ticket, waiter);
    for (const queue of lane.queues) queue.waiting++;
    lane.waiters.add(waiter);
    this.reorder(lane);
    this.advance(lane);

    // Only now, so that other hosts' backlog does not stop a request that need not wait.
    if (this.waiters.size > this.bounds.waitingInAll && this.waiters.has(ticket) && !lane.isAsking)
      this.refuse(waiter, 'too-many-waiting');
  }

  private refusalOf(claims: readonly Claim[], deadline: number): Refusal | undefined {
    const now = this.clock.now();
    let queues = this.queuesById.size;
    for (const claim of claims) {
      const queue = this.queuesById.get(queueIdOf(claim));
      const retryAfterMs = queue ? queue.drainedAt(now) - now : 0;
      const refusal = (reason: Refusal['reason']): Refusal => ({ reason, claim, retryAfterMs });
      if (!queue && ++queues > this.bounds.throttleQueues) return refusal('too-many-queues');
      if (queue && queue.waiting >= this.bounds.waitingPerQueue) return refusal('queue-full');
      if (queue && queue.pausedUntil > Math.max(deadline, now)) return refusal('paused');
    }
    return undefined;
  }

  private expire(waiter: Waiter): void {
    this.refuse(waiter, 'max-wait');
    this.settle();
  }

  private refuse(waiter: Waiter, reason: Refusal['reason']): void {
    const { lane, ticket } = waiter;
    const now = this.clock.now();
    const holding = lane.standsIn.size > 0 ? [...lane.standsIn] : lane.queues;
    const claim = holding.reduce((a, b) => (b.drainedAt(now) > a.drainedAt(now) ? b : a));
    this.dequeue(waiter);
    ticket.decide({ reason, claim, retryAfterMs: claim.drainedAt(now) - now });
    this.advance(lane);
  }

  private dequeue(waiter: Waiter): void {
    const { ticket, lane, cancelDeadline } = waiter;
    cancelDeadline();
    this.waiters.delete(ticket);
    for (const queue of lane.queues) {
      queue.waiting--;
      this.changed.add(queue);
    }
    lane.waiters.delete(waiter);
    this.reorder(lane);
  }

  /** A lane's places in line belong to its first waiter, and go when another is first. */
  private reorder(lane: Lane): void {
    const { first } = lane.waiters;
    if (first?.order === lane.order) return;
    for (const queue of lane.standsIn) this.stepOut(lane, queue);
    lane.stoodIn.clear();
    if (first) lane.order = first.order;
    else this.lanes.delete(lane.id);
  }

  /** Starts as many of the lane's waiters as may start, and puts the next in line. */
  private advance(lane: Lane): void {
    while (lane.waiters.first && !lane.isAsking) {
      const { first } = lane.waiters;
      const blocker = [...lane.standsIn, ...lane.queues].find((queue) => !this.admits(queue, lane));
      if (blocker) return this.standIn(lane, blocker);
      const mustAsk = this.peers && this.peers.cutOffFrom === undefined && lane.queues.length > 0;
      if (mustAsk) this.ask(lane, first);
      else this.start(first);
    }
  }

  private admits(queue: Queue, lane: Lane): boolean {
    const first = this.lines.get(queue)?.first;
    return queue.opensAt <= this.clock.now() && !(first && first.order < lane.order);
  }

  private standIn(lane: Lane, blocker: Queue): void {
    if (lane.standsIn.has(blocker)) return;
    // Two busy queues may never be open at once. So a lane that is sent back to one of them keeps
    // its place in the other, if that is the slower.
    const isSentBack = lane.stoodIn.has(blocker);
    for (const queue of lane.standsIn) {
      const isSlower = queue.throttle.intervalMs >= blocker.throttle.intervalMs;
      if (!isSentBack || !isSlower) this.stepOut(lane, queue);
    }
    lane.standsIn.add(blocker);
    lane.stoodIn.add(blocker);
    const line = this.lines.get(blocker) ?? new OldestFirst();
    this.lines.set(blocker, line);
    line.add(lane);
    this.changed.add(blocker);
  }

  private stepOut(lane: Lane, queue: Queue): void {
    lane.standsIn.delete(queue);
    this.lines.get(queue)?.delete(lane);
    this.changed.add(queue);
  }

  private start(waiter: Waiter): void {
    const places = waiter.lane.queues.map((queue) => queue.start(this.clock.now()));
    this.dequeue(waiter);
    this.started.set(waiter.ticket, places);
    waiter.ticket.decide();
  }

  private ask(lane: Lane, { since }: Waiter): void {
    const setAsking = (isAsking: boolean): void => {
      for (const asker of [lane, ...lane.queues]) asker.isAsking = isAsking;
    };
    setAsking(true);
    for (const queue of lane.queues) this.untold.delete(queue);
    this.peers?.ask(lane.queues, this.clock.now() - since, (answer) => {
      setAsking(false);
      for (const queue of lane.queues) this.changed.add(queue);
      if (answer !== 'unanswered') this.takeAnswer(lane, answer);
      this.advance(lane);
      this.settle();
    });
  }

  private takeAnswer(lane: Lane, answer: Exclude<Answer, 'unanswered'>): void {
    const now = this.clock.now();
    if (answer !== 'granted') {
      const { queue, waitMs, pausedMs } = answer;
      queue.deniedUntil = now + waitMs;
      queue.pausedUntil = Math.max(queue.pausedUntil, now + pausedMs);
      return;
    }
    const { first } = lane.waiters;
    if (first && lane.queues.every(({ opensAt }) => opensAt <= now)) this.start(first);
    else for (const queue of lane.queues) this.untold.add(queue);
  }

  private update(places: readonly Place[], change?: (place: Place) => void): void {
    for (const place of places) {
      change?.(place);
      this.changed.add(place.queue);
      if (this.peers) this.untold.add(place.queue);
    }
  }

  /** Serves the line of each changed queue, which may change others in turn. */
  private settle(): void {
    for (const queue of this.changed) {
      this.changed.delete(queue);
      const now = this.clock.now();
      const first = this.lines.get(queue)?.first;
      if (first) this.advance(first);
      this.setAlarm(queue, now);
      // A report would overwrite the start that the peers may just have granted.
      if (!queue.isAsking && this.untold.delete(queue)) this.peers?.tell(queue);
    }
  }

  /** Comes back to a queue when its line can move, or when it can be forgotten. */
  private setAlarm(queue: Queue, now: number): void {
    const due = this.lines.get(queue)?.first ? queue.opensAt : queue.expiresAt;
    const time = due > now ? due : Infinity;
    const alarm = this.alarms.get(queue);
    if (alarm?.time !== time) {
      alarm?.cancel();
      this.alarms.delete(queue);
      if (time < Infinity)
        this.alarms.set(queue, { time, cancel: this.clock.at(time, () => this.wake(queue)) });
    }
    if (queue.expiresAt > now) return;
    this.queuesById.delete(queue.id);
    this.lines.delete(queue);
  }

  private wake(queue: Queue): void {
    this.alarms.delete(queue);
    this.changed.add(queue);
    this.settle();
  }

  private queueFor(claim: Claim): Queue {
    const queue = this.queuesById.get(queueIdOf(claim)) ?? new Queue(claim, this.sharedBy);
    this.queuesById.set(queue.id, queue);
    return queue;
  }

  private laneFor(queues: readonly Queue[]): Lane {
    const id = queues.map((queue) => queue.id).join('\n');
    const lane = this.lanes.get(id) ?? {
      id,
      queues,
      waiters: new OldestFirst(),
      order: Infinity,
      standsIn: new Set(),
      stoodIn: new Set(),
      isAsking: false,
    };
    this.lanes.set(id, lane);
    return lane;
  }

  private readonly sharedBy = (): number => this.peers?.cutOffFrom ?? 1;
}
