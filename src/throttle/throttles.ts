// Applies the throttle rules to the requests that are about to reach the network.
import type { ThrottleQueue, ThrottleStats } from '../api/throttles.js';
import { ignore } from '../common/errors.js';
import { isFallbackRelay, type Exchange, type Reply } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import {
  StaleRoute,
  throwIfBlocked,
  type Handler,
  type RequestContext,
} from '../router/request-context.js';
import type { Hop } from '../rules/compile.js';
import { decide } from '../rules/decision.js';
import { matchInputOf } from '../rules/match/input.js';
import type { RuleList } from '../rules/match/rule-list.js';
import type { ThrottleRule } from '../rules/schema.js';
import { throttleOf, type Throttle } from '../rules/throttle.js';
import type { LiveRules } from '../store/live-rules.js';
import type { SharedThrottles } from '../store/store.js';
import { FleetPeers } from './fleet.js';
import { Scheduler, type Clock, type Refusal } from './scheduler.js';
import { errorFor, ThrottledRequest } from './throttled-request.js';

const QUEUES_SHOWN = 100;
/** In a fleet even a request that need not wait has to ask, which must not count as too long. */
const MIN_FLEET_WAIT_MS = 250;

const CLOCK: Clock = {
  now: () => performance.now(),
  at(time, task) {
    if (time === Infinity) return ignore;
    // Node fires at once a timer that does not fit 31 bits. Waking early does no harm.
    const ms = Math.min(Math.max(Math.ceil(time - performance.now()), 0), 2 ** 31 - 1);
    const timer = setTimeout(task, ms).unref();
    return () => clearTimeout(timer);
  },
};

export class Throttles {
  /** Since the daemon started. */
  readonly totals = { waitedMs: 0, refused: 0 };
  private readonly peers: FleetPeers | undefined;
  private readonly scheduler: Scheduler;
  private rules: RuleList<ThrottleRule> | undefined;
  private isStopping = false;

  constructor(
    private readonly liveRules: Pick<LiveRules, 'current' | 'onChange'>,
    private readonly isSpent: (hop: Hop) => boolean,
    shared?: SharedThrottles,
  ) {
    this.peers = shared && new FleetPeers(shared, CLOCK);
    this.scheduler = new Scheduler(CLOCK, this.peers);
    this.rules = liveRules.current?.throttle;
    liveRules.onChange = ({ throttle }) => {
      if (throttle === this.rules) return;
      this.rules = throttle;
      this.scheduler.reassign();
    };
  }

  get waiting(): number {
    return this.scheduler.waiting;
  }

  around(next: Handler): Handler {
    return (exchange, context) => {
      if (!this.rules || this.rules.isEmpty) return next(exchange, context);
      const throttles = this.throttlesFor(exchange);
      if (throttles().length === 0) return next(exchange, context);
      return this.run(exchange, context, throttles, next);
    };
  }

  /** To be called often, in a fleet. */
  async renew(): Promise<void> {
    const { peers, scheduler, rules } = this;
    if (!peers || !rules || rules.isEmpty) return;
    const wasCutOff = peers.cutOffFrom !== undefined;
    await peers.renew(scheduler.queues);
    // Queues that were full at this daemon's share may have room again.
    if (wasCutOff) scheduler.reassign();
  }

  /** From now on no request waits, so that a shutdown need not wait for the queues. */
  stop(): void {
    this.isStopping = true;
    this.scheduler.reassign();
  }

  stats(): ThrottleStats {
    const now = CLOCK.now();
    const queues = this.scheduler.queues
      .filter(({ waiting, inFlight, pausedUntil }) => waiting + inFlight > 0 || pausedUntil > now)
      .sort((a, b) => b.waiting - a.waiting || b.inFlight - a.inFlight)
      .slice(0, QUEUES_SHOWN)
      .map(({ throttle, key, waiting, inFlight, pausedUntil }): ThrottleQueue => {
        const until = pausedUntil > now ? new Date(Date.now() + pausedUntil - now) : undefined;
        return { rule: throttle.id, key, waiting, inFlight, pausedUntil: until?.toISOString() };
      });
    return { waiting: this.waiting, queues };
  }

  private async run(
    exchange: Exchange,
    context: RequestContext,
    throttles: () => readonly Throttle[],
    next: Handler,
  ): Promise<Reply> {
    const { scheduler, onRefusal } = this;
    const isOutdated = (): boolean => this.liveRules.current !== context.rules;
    const request = new ThrottledRequest(exchange, context, {
      scheduler,
      throttles,
      isOutdated,
      onRefusal,
    });
    const waitedBefore = context.waitedMs ?? 0;
    context.throttle = request;
    try {
      for (;;) {
        try {
          await request.waitForFirstTurn();
          if (isOutdated()) this.decideAgain(exchange, context);
          return await next(exchange, context);
        } catch (error) {
          if (!(error instanceof StaleRoute)) throw error;
        }
      }
    } finally {
      request.close();
      context.throttle = undefined;
      this.totals.waitedMs += (context.waitedMs ?? 0) - waitedBefore;
    }
  }

  /** A request must not go direct, or be paid for, by a rule that has gone while it waited. */
  private decideAgain(exchange: Exchange, context: RequestContext): void {
    context.rules = this.liveRules.current ?? context.rules;
    // A fallback's relay has been given one paid hop, and may take no other.
    if (isFallbackRelay(exchange)) return;
    context.decision = decide(context.rules, matchInputOf(exchange), this.isSpent);
    throwIfBlocked(context.decision);
  }

  /** Matches the request again only when the rules have changed. */
  private throttlesFor(exchange: Exchange): () => readonly Throttle[] {
    let matchedAgainst: RuleList<ThrottleRule> | undefined;
    let matched: Throttle[] = [];
    return () => {
      if (matchedAgainst !== this.rules) {
        matchedAgainst = this.rules;
        matched = this.rules?.findAll(matchInputOf(exchange)).map(throttleOf) ?? [];
      }
      const leastMs = this.peers ? MIN_FLEET_WAIT_MS : 0;
      return matched.map((throttle) => {
        const maxWaitMs = Math.max(this.isStopping ? 0 : throttle.maxWaitMs, leastMs);
        return maxWaitMs === throttle.maxWaitMs ? throttle : { ...throttle, maxWaitMs };
      });
    };
  }

  private readonly onRefusal = (refusal: Refusal): ProxyError => {
    if (this.isStopping) return new ProxyError('not-ready', 'the daemon is stopping');
    this.totals.refused++;
    return errorFor(refusal);
  };
}
