import type { Attempt } from '../api/traffic.js';
import { describeProxy } from '../common/end-proxy.js';
import { discard, isIdempotent, type Exchange, type Reply } from '../http/exchange.js';
import type { Share } from '../http/metering.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Usage } from '../usage/usage.js';
import { blameSilence, learn, noteHealth, waysOf, type Setback } from './debrief.js';
import { Itinerary, type Knowledge, type Leg } from './itinerary.js';
import type { Journey } from './journey.js';
import { withSession } from './selection.js';
import { afterFailedDial, judge, type Outcome, type Verdict } from './verdict.js';

/** One attempt, once it has an outcome. */
interface Try {
  readonly leg: Leg;
  readonly outcome: Outcome;
  readonly share: Share;
  readonly record: Attempt;
}

/** The attempt loop. Every request that reaches the network, of any kind, goes through `run`. */
export class Attempts {
  constructor(
    private readonly upstream: Pick<Upstream, 'send'>,
    private readonly usage: Pick<Usage, 'countAttempt' | 'countBackoff'>,
    private readonly knowledge: Knowledge,
  ) {}

  async run(exchange: Exchange, journey: Journey): Promise<Reply> {
    const { chain } = journey.rules;
    const host = exchange.target.name;
    const traveller = { host, key: exchange.session ?? host };
    const itinerary = new Itinerary(journey.decision.hops, chain, traveller, this.knowledge);
    const setbacks: Setback[] = [];

    const first = itinerary.next();
    if (!first) throw new ProxyError('no-route', this.whyNoRoute(journey));
    for (let leg: Leg = first; ;) {
      const attempt = await this.attempt(exchange, journey, leg);
      let verdict: Verdict = this.verdictOn(attempt, exchange, journey);
      let next: Leg | undefined = verdict === 'replace' ? itinerary.replace(leg) : undefined;
      if (verdict === 'replace' && !next) verdict = afterFailedDial(chain);
      if (verdict === 'backoff' && exchange.body?.isReplayable !== false) next = itinerary.next();

      if (verdict === 'success' && chain.learn) learn(this.knowledge.lessons, host, leg, setbacks);
      if (!next) return this.conclude(attempt, setbacks);
      this.abandon(attempt, verdict, exchange);
      setbacks.push({ leg, outcome: attempt.outcome, verdict });
      leg = next;
    }
  }

  private async attempt(exchange: Exchange, journey: Journey, leg: Leg): Promise<Try> {
    if (exchange.cancellation.cancelled) throw ProxyError.clientGone();
    const { hop, member } = leg;
    const { health, lessons } = this.knowledge;
    const host = exchange.target.name;
    this.usage.countAttempt(hop.name);
    if (member) health.noteAttempt(member);
    if (journey.rules.chain.learn) for (const way of waysOf(leg)) lessons.noteAttempt(host, way);

    const share = shareOf(exchange, leg, journey.decision.tollPerGb);
    const proxy = member && withSession(member, exchange.session ?? host);
    const startedAt = performance.now();
    let outcome: Outcome;
    try {
      outcome = await this.upstream.send(exchange, proxy, share);
    } catch (error) {
      if (!(error instanceof ProxyError)) throw error;
      outcome = error;
    }

    const ms = Math.round(performance.now() - startedAt);
    noteHealth(health, leg, outcome, ms);
    const record = recordOf(leg, outcome, ms);
    journey.attempts.push(record);
    return { leg, outcome, share, record };
  }

  private verdictOn({ leg, outcome }: Try, exchange: Exchange, journey: Journey): Verdict {
    if (exchange.cancellation.cancelled) return 'final';
    // It was we who cut the connection, when the hop's budget ran out.
    if (outcome instanceof ProxyError && this.knowledge.isSpent(leg.hop)) {
      return outcome.details.stage || isIdempotent(exchange.method) ? 'backoff' : 'final';
    }
    return judge(outcome, exchange.method, leg.hop, journey.rules.chain);
  }

  private abandon(
    { leg, outcome, share, record }: Try,
    verdict: Verdict,
    exchange: Exchange,
  ): void {
    if (!(outcome instanceof ProxyError)) discard(outcome);
    exchange.body?.detach();
    share.savedPerGb = undefined;
    record.outcome = verdict === 'replace' ? 'replaced' : 'backoff';
    if (verdict === 'backoff') this.usage.countBackoff(leg.hop.name);
  }

  private conclude({ outcome }: Try, setbacks: readonly Setback[]): Reply {
    if (outcome instanceof ProxyError) throw outcome;
    blameSilence(this.knowledge.health, setbacks);
    return outcome;
  }

  private whyNoRoute({ rules }: Journey): string {
    const spent = rules.chain.hops.filter(this.knowledge.isSpent).map(({ name }) => name);
    const budgets = spent.length > 0 ? ` (past its budget: ${spent.join(', ')})` : '';
    return `no hop of the chain applies to this request${budgets}, and no rule sends it direct`;
  }
}

export function shareOf(exchange: Exchange, { hop, member }: Leg, tollPerGb: number): Share {
  return {
    route: hop.name,
    host: exchange.target.name,
    resourceType: exchange.resourceTypes[0] ?? 'other',
    isPaid: member !== undefined,
    costPerGb: hop.costPerGb,
    hasBudget: hop.budget !== undefined,
    savedPerGb: member ? undefined : tollPerGb,
  };
}

function recordOf({ hop, member }: Leg, outcome: Outcome, ms: number): Attempt {
  const proxy = member && describeProxy(member);
  return outcome instanceof ProxyError
    ? { route: hop.name, proxy, error: outcome.message, outcome: 'failed', ms }
    : { route: hop.name, proxy, status: outcome.status, outcome: 'delivered', ms };
}
