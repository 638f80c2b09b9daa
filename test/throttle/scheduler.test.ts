// The scheduler with no socket and no real time.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { LIMITS } from '../../src/common/limits.js';
import { OldestFirst } from '../../src/throttle/oldest-first.js';
import { MAX_DIAL_WAIT_MS, queueIdOf, SLOW_DIALS_IN_A_ROW } from '../../src/throttle/queue.js';
import { Scheduler } from '../../src/throttle/scheduler.js';

const SEEDED = { seed: 24, numRuns: 200 };

function fakeClock() {
  const timers = new Set();
  let now = 0;
  return {
    timers,
    now: () => now,
    at(time, task) {
      const timer = { time, task };
      if (time < Infinity) timers.add(timer);
      return () => timers.delete(timer);
    },
    runUntil(end) {
      for (;;) {
        const next = [...timers].reduce((a, b) => (a && a.time <= b.time ? a : b), undefined);
        if (!next || next.time > end) break;
        timers.delete(next);
        now = Math.max(now, next.time);
        next.task();
      }
      if (end < Infinity) now = end;
    },
  };
}

function rule(id, limits) {
  return { id, intervalMs: 0, concurrency: Infinity, maxWaitMs: 3_600_000, ...limits };
}

/** Other daemons, which give these answers in turn, and then grant everything. */
function fakePeers(clock, answers) {
  const left = [...answers];
  return {
    cutOffFrom: undefined,
    tell: (queue) => expect(queue.isAsking).toBe(false),
    ask(queues, waitedMs, answer) {
      const { kind = 'granted', afterMs = 1, waitMs } = left.shift() ?? {};
      const denial = { queue: queues[waitMs % queues.length], waitMs, pausedMs: 0 };
      clock.at(clock.now() + afterMs, () => {
        if (kind === 'unanswered') this.cutOffFrom = 2;
        answer(kind === 'denied' ? denial : kind);
      });
    },
  };
}

/** Each request that it makes is sent `dialMs` after its start, and ends `lastsMs` after that. */
function simulate({ bounds, answers } = {}) {
  const clock = fakeClock();
  const scheduler = new Scheduler(clock, answers && fakePeers(clock, answers), bounds);
  const tickets = [];
  const later = (ms, task) => clock.at(clock.now() + ms, task);
  const leave = (ticket) => {
    ticket.leftAt ??= clock.now();
    scheduler.leave(ticket);
  };
  function ask(rules, options = {}) {
    const { key = 'a', dialMs = 0, lastsMs = 0, order = tickets.length, onStart, onEnd } = options;
    const ticket = {
      order,
      askedAt: clock.now(),
      claims: () => (rules.call ? rules() : rules).map((throttle) => ({ throttle, key })),
      decide(refusal) {
        expect(ticket.startedAt ?? ticket.refusal ?? ticket.leftAt).toBeUndefined();
        if (refusal) return Object.assign(ticket, { refusal, leftAt: clock.now() });
        ticket.startedAt = clock.now();
        onStart?.(ticket);
        later(dialMs, () => {
          if (ticket.leftAt !== undefined) return;
          ticket.sentAt = clock.now();
          scheduler.noteSent(ticket);
        });
        later(dialMs + lastsMs, () => {
          if (ticket.leftAt === undefined) onEnd?.(ticket);
          leave(ticket);
        });
      },
    };
    tickets.push(ticket);
    scheduler.enter(ticket);
    return ticket;
  }
  const askMany = (count, ...args) => Array.from({ length: count }, () => ask(...args));
  return { clock, scheduler, tickets, ask, askMany, leave, later };
}

const startsOf = (tickets) => tickets.map(({ startedAt }) => startedAt);

describe('for any traffic', () => {
  const ms = (max) => fc.nat(max);
  const limits = fc.record({
    intervalMs: fc.constantFrom(0, 10, 35, 200),
    concurrency: fc.constantFrom(1, 2, 5, Infinity),
    maxWaitMs: fc.constantFrom(0, 150, 3_600_000, 3_600_000),
  });
  const someRules = fc.subarray([0, 1, 2, 3]);
  const requests = (dialMs) =>
    fc.array(
      fc.record({
        at: ms(500),
        matches: someRules,
        key: fc.constantFrom('a', 'a', 'b'),
        dialMs,
        lastsMs: ms(120),
        abortsAfter: fc.option(ms(300), { freq: 2 }),
        pausesFor: fc.constantFrom(0, 0, 0, 0, 250),
        backsOff: fc.boolean(),
      }),
      { maxLength: 40, size: 'max' },
    );
  const answer = fc.record({
    kind: fc.constantFrom('granted', 'granted', 'granted', 'denied', 'denied', 'unanswered'),
    afterMs: ms(40),
    waitMs: fc.integer({ min: 1, max: 100 }),
  });
  const scenario = fc.record({
    answers: fc.option(fc.array(answer), { nil: undefined, freq: 2 }),
    limits: fc.array(limits, { minLength: 4, maxLength: 4 }),
    requests: requests(fc.constant(0)),
    changes: fc.array(fc.record({ at: ms(800), inForce: someRules }), { maxLength: 3 }),
  });

  /** Plays it to its end. `check` sees each start. */
  function play({ limits, requests, changes, answers }, check = () => {}) {
    const world = simulate({ answers });
    const { clock, scheduler, ask, leave, later } = world;
    const rules = limits.map((one, index) => rule(`r${index}`, one));
    const pausedUntil = new Map();
    let inForce = [0, 1, 2, 3];
    const queuesOf = (ticket) => ticket.claims().map(queueIdOf);

    const attempt = (request, order, isLast) => {
      const own = () => request.matches.filter((n) => inForce.includes(n)).map((n) => rules[n]);
      const onStart = (ticket) => check(ticket, { ...world, queuesOf, pausedUntil });
      const onEnd = (ticket) => {
        const until = clock.now() + request.pausesFor;
        for (const id of queuesOf(ticket))
          pausedUntil.set(id, Math.max(pausedUntil.get(id) ?? 0, until));
        scheduler.pause(ticket, request.pausesFor);
        if (!isLast) later(0, () => attempt(request, order, true));
      };
      const ticket = ask(own, { ...request, order, onStart, onEnd });
      if (request.abortsAfter !== null) later(request.abortsAfter, () => leave(ticket));
    };
    requests
      .toSorted((a, b) => a.at - b.at)
      .forEach((one, order) => clock.at(one.at, () => attempt(one, order, !one.backsOff)));
    for (const change of changes) {
      clock.at(change.at, () => {
        inForce = change.inForce;
        scheduler.reassign();
      });
    }
    clock.runUntil(Infinity);
    return { ...world, queuesOf };
  }

  test('no start is over a concurrency, or within a pause', () => {
    const check = (ticket, { clock, tickets, queuesOf, pausedUntil }) => {
      const inFlight = tickets.filter((t) => t.startedAt !== undefined && t.leftAt === undefined);
      for (const claim of ticket.claims()) {
        const id = queueIdOf(claim);
        const sharing = inFlight.filter((other) => queuesOf(other).includes(id));
        expect(sharing.length).toBeLessThanOrEqual(claim.throttle.concurrency);
        expect(clock.now()).toBeGreaterThanOrEqual(pausedUntil.get(id) ?? 0);
      }
    };
    fc.assert(
      fc.property(scenario, (one) => void play(one, check)),
      SEEDED,
    );
  });

  test('the site sees no two requests within an interval, however long their dials take', () => {
    const dialling = requests(ms(90)).map((all) => all.slice(0, SLOW_DIALS_IN_A_ROW / 2));
    const traffic = fc.oneof(dialling, requests(fc.constant(0)));
    const property = fc.property(scenario, traffic, (one, requests) => {
      const { tickets } = play({ ...one, requests, changes: [] });
      const sent = tickets.filter(({ sentAt }) => sentAt !== undefined);
      const lastSentAt = new Map();
      for (const { claims, sentAt } of sent.toSorted((a, b) => a.sentAt - b.sentAt)) {
        for (const claim of claims()) {
          const gap = sentAt - (lastSentAt.get(queueIdOf(claim)) ?? -Infinity);
          expect(gap).toBeGreaterThanOrEqual(claim.throttle.intervalMs);
          lastSentAt.set(queueIdOf(claim), sentAt);
        }
      }
    });
    fc.assert(property, SEEDED);
  });

  test('no request starts before an older one that waits for the same queues', () => {
    const check = (ticket, { tickets, queuesOf }) => {
      const overtaken = tickets.filter(
        (other) =>
          (other.startedAt ?? other.leftAt) === undefined &&
          other.order < ticket.order &&
          `${queuesOf(other)}` === `${queuesOf(ticket)}`,
      );
      expect(overtaken).toEqual([]);
    };
    fc.assert(
      fc.property(scenario, (one) => void play(one, check)),
      SEEDED,
    );
  });

  test('no place is lost to an abort, a backoff, a timeout or a change of rules', () => {
    const property = fc.property(scenario, requests(ms(3_000)), (one, slow) => {
      const { clock, scheduler, tickets } = play({ ...one, requests: [...one.requests, ...slow] });
      expect(tickets.filter(({ leftAt }) => leftAt === undefined)).toEqual([]);
      // A request that was stuck would have run into the longest maxWait.
      expect(clock.now()).toBeLessThan(3_600_000);
      expect([scheduler.waiting, scheduler.queues, clock.timers.size]).toEqual([0, [], 0]);
    });
    fc.assert(property, SEEDED);
  });

  test('under one rule, each request starts as soon as it may', () => {
    const property = fc.property(limits, requests(fc.constant(0)), (one, all) => {
      const plain = { matches: [0], key: 'a', abortsAfter: null, pausesFor: 0, backsOff: false };
      const requests = all.map((request) => ({ ...request, ...plain }));
      const { tickets } = play({ limits: [{ ...one, maxWaitMs: 1e6 }], requests, changes: [] });
      tickets.forEach(({ askedAt, startedAt }, n) => {
        const ends = tickets.slice(0, n).map(({ leftAt }) => leftAt);
        const placeFreeAt = ends.toSorted((a, b) => b - a)[one.concurrency - 1] ?? 0;
        const spacedAt = n > 0 ? tickets[n - 1].startedAt + one.intervalMs : 0;
        expect(startedAt).toBe(Math.max(askedAt, placeFreeAt, spacedAt));
      });
    });
    fc.assert(property, SEEDED);
  });

  test('the heap gives the oldest of what is left', () => {
    const orders = fc.uniqueArray(fc.integer(), { maxLength: 60, size: 'max' });
    const property = fc.property(orders, fc.array(fc.nat(59)), (all, removed) => {
      const heap = new OldestFirst();
      const items = all.map((order) => ({ order }));
      for (const item of items) heap.add(item);
      for (const index of removed) heap.delete(items[index]);
      const drained = [];
      for (; heap.first; heap.delete(heap.first)) drained.push(heap.first.order);
      expect(drained).toEqual(all.filter((_, n) => !removed.includes(n)).sort((a, b) => a - b));
    });
    fc.assert(property, SEEDED);
  });
});

describe('several rules', () => {
  test.each([
    ['a slow rate', { intervalMs: 10 }, { intervalMs: 60_000 }],
    ['a long download', { intervalMs: 10 }, { concurrency: 1 }],
    ['a slow rate, under a concurrency', { concurrency: 2 }, { intervalMs: 60_000 }],
  ])('those who wait for %s hold up nobody whom it does not match', (_, wide, narrow) => {
    const { clock, askMany } = simulate();
    const [all, few] = [rule('all', wide), rule('few', narrow)];
    const held = askMany(3, [all, few], { lastsMs: 60_000 });
    const others = askMany(20, [all], { lastsMs: 10 });
    clock.runUntil(Infinity);
    expect(startsOf(held)).toEqual([0, 60_000, 120_000]);
    expect(others.at(-1).startedAt).toBeLessThanOrEqual(200);
  });

  test('one that another rule has held back goes ahead of all who came later', () => {
    const { clock, askMany } = simulate();
    const [all, few] = [rule('all', { intervalMs: 10 }), rule('few', { intervalMs: 95 })];
    const held = askMany(3, [all, few]);
    askMany(100, [all]);
    clock.runUntil(Infinity);
    expect(startsOf(held)).toEqual([0, 100, 200]);
  });

  test.each([{ intervalMs: 100 }, { concurrency: 1 }])(
    'two busy queues that are never open at once do not starve it: %o',
    (limits) => {
      const { clock, ask, askMany } = simulate();
      const [one, other] = [rule('one', limits), rule('other', limits)];
      const lasting = { lastsMs: 100 };
      ask([one], lasting);
      clock.runUntil(50);
      ask([other], lasting);
      const both = ask([one, other], lasting);
      askMany(50, [one], lasting);
      askMany(50, [other], lasting);
      clock.runUntil(Infinity);
      expect(both.startedAt).toBeLessThanOrEqual(300);
    },
  );

  test('ten times the requests take ten times the steps', () => {
    const stepsFor = (count) => {
      let steps = 0;
      const started = [];
      // Every look at a queue reads the clock.
      const clock = { now: () => (steps++, 0), at: () => () => {} };
      const scheduler = new Scheduler(clock);
      const [host, exit] = [rule('host', { concurrency: 2 }), rule('exit', { concurrency: 1 })];
      for (let order = 0; order < count; order++) {
        const claims = [
          { throttle: host, key: 'a' },
          { throttle: exit, key: `${order % 2 ? order : 0}` },
        ];
        const ticket = { order, claims: () => claims, decide: () => started.push(ticket) };
        scheduler.enter(ticket);
      }
      for (const ticket of started) scheduler.leave(ticket);
      expect(started).toHaveLength(count);
      return steps;
    };
    expect(stepsFor(10_000) / stepsFor(1_000)).toBeLessThan(10.5);
  });
});

describe('dials', () => {
  const paced = [rule('r', { intervalMs: 100 })];

  test('one that hangs delays the next start only so long', () => {
    const { clock, ask } = simulate();
    const tickets = [ask(paced, { dialMs: 30_000 }), ask(paced), ask(paced)];
    clock.runUntil(Infinity);
    expect(startsOf(tickets)).toEqual([0, MAX_DIAL_WAIT_MS + 100, MAX_DIAL_WAIT_MS + 200]);
  });

  test('where every request dials, the rate is still reached', () => {
    const { clock, askMany } = simulate();
    const sentAt = (ticket) => ticket.sentAt;
    const tickets = askMany(100, paced, { dialMs: 450 });
    clock.runUntil(Infinity);
    const gaps = tickets.slice(1).map((ticket, n) => sentAt(ticket) - sentAt(tickets[n]));
    expect(new Set(gaps.slice(0, SLOW_DIALS_IN_A_ROW))).toEqual(new Set([550]));
    expect(new Set(gaps.slice(SLOW_DIALS_IN_A_ROW))).toEqual(new Set([100]));
  });

  test('a turn that is not used goes to the next at once', () => {
    const { clock, ask, leave } = simulate();
    const [unused, next] = [ask(paced, { dialMs: 50 }), ask(paced)];
    clock.runUntil(5);
    leave(unused);
    expect(next.startedAt).toBe(5);
  });
});

describe('refusals', () => {
  const reasonsOf = (tickets) => tickets.map(({ refusal }) => refusal?.reason);

  test('come at the shortest maxWait, with the time that the queue still needs', () => {
    const { clock, askMany } = simulate();
    const rules = [rule('slow', { intervalMs: 1_000 }), rule('short', { maxWaitMs: 1_500 })];
    const tickets = askMany(4, rules);
    clock.runUntil(Infinity);
    expect(startsOf(tickets)).toEqual([0, 1_000, undefined, undefined]);
    expect(tickets[2]).toMatchObject({
      leftAt: 1_500,
      refusal: { reason: 'max-wait', retryAfterMs: 1_500, claim: { throttle: { id: 'slow' } } },
    });
  });

  test('come at once past each bound, but not to a request that need not wait', () => {
    const { ask, askMany } = simulate({
      bounds: { throttleQueues: 3, waitingPerQueue: 2, waitingInAll: 3 },
    });
    const one = [rule('r', { concurrency: 1 })];
    const _ = undefined;
    expect(reasonsOf(askMany(4, one, { key: 'a' }))).toEqual([_, _, _, 'queue-full']);
    expect(reasonsOf(askMany(3, one, { key: 'b' }))).toEqual([_, _, 'too-many-waiting']);
    expect(ask(one, { key: 'c' }).startedAt).toBe(0);
    expect(ask(one, { key: 'd' }).refusal.reason).toBe('too-many-queues');
  });

  test('come at once in a pause that outlasts maxWait, and a pause has a bound', () => {
    const { clock, scheduler, ask } = simulate();
    const rules = [rule('r', { concurrency: 9, maxWaitMs: 60_000 })];
    scheduler.pause(ask(rules), Infinity);
    const retryAfterMs = LIMITS.throttlePauseMs;
    expect(ask(rules).refusal).toMatchObject({ reason: 'paused', retryAfterMs });
    clock.runUntil(retryAfterMs - 1_000);
    const patient = ask(rules);
    clock.runUntil(Infinity);
    expect(patient.startedAt).toBe(retryAfterMs);
  });
});
