import type { Attempt } from '../api/traffic.js';
import { describeProxy } from '../common/end-proxy.js';
import { discard, isIdempotent, type Exchange, type Reply } from '../http/exchange.js';
import type { Attribution } from '../http/metering.js';
import { ProxyError } from '../http/proxy-error.js';
import type { RequestContext } from '../request-context.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Usage } from '../usage/usage.js';
import {
  anonymousReply,
  anonymousRequest,
  needsWholeRequest,
  withheldFields,
} from './anonymous/fields.js';
import { blameTimeouts, learn, noteHealth, routeKeysOf, type FailedAttempt } from './feedback.js';
import { AttemptPlan, type UpstreamState, type Egress } from './plan.js';
import { withSession } from './selection.js';
import { afterFailedDial, judge, type Outcome, type Verdict } from './verdict.js';

/** A finished attempt. */
interface AttemptResult {
  readonly egress: Egress;
  readonly outcome: Outcome;
  readonly attribution: Attribution;
  readonly record: Attempt;
  readonly needsWhole: boolean;
}

/** The attempt loop. Every request that reaches the network, of any kind, goes through `run`. */
export class Attempts {
  constructor(
    private readonly upstream: Pick<Upstream, 'send'>,
    private readonly usage: Pick<Usage, 'countAttempt' | 'countBackoff'>,
    private readonly upstreamState: UpstreamState,
  ) {}

  async run(exchange: Exchange, context: RequestContext): Promise<Reply> {
    const { chain } = context.rules;
    const host = exchange.target.name;
    const selectionKey = { host, key: exchange.session ?? host };
    const plan = new AttemptPlan(context.decision.hops, chain, selectionKey, this.upstreamState);
    const failures: FailedAttempt[] = [];

    const first = await plan.next(exchange);
    if (!first) throw new ProxyError('no-route', this.whyNoRoute(context));
    for (let egress: Egress = first; ;) {
      const attempt = await this.attempt(exchange, context, egress);
      let verdict: Verdict = this.verdictOn(attempt, exchange, context);
      let next: Egress | undefined = verdict === 'replace' ? plan.replace(egress) : undefined;
      if (verdict === 'replace' && !next) verdict = afterFailedDial(egress.hop);
      if (verdict === 'backoff' && exchange.body?.isReplayable !== false)
        next = await plan.next(exchange, attempt.needsWhole);
      if (attempt.needsWhole && next) attempt.record.repeatedWhole = true;
      if (attempt.needsWhole && !next) context.isUncacheable = true;

      if (verdict === 'success' && chain.learn)
        learn(this.upstreamState.breakers, host, egress, failures);
      if (!next) return this.conclude(attempt, failures);
      this.abandon(attempt, verdict, exchange);
      if (!attempt.needsWhole) failures.push({ egress, outcome: attempt.outcome, verdict });
      egress = next;
    }
  }

  private async attempt(
    exchange: Exchange,
    context: RequestContext,
    egress: Egress,
  ): Promise<AttemptResult> {
    const { hop, member } = egress;
    const { health, breakers } = this.upstreamState;
    const host = exchange.target.name;
    this.usage.countAttempt(hop.name);
    if (member) health.noteAttempt(member);
    if (context.rules.chain.learn)
      for (const routeKey of routeKeysOf(egress)) breakers.noteAttempt(host, routeKey);

    const attribution = attributionOf(exchange, egress, context.decision.avoidedCostPerGb);
    const proxy = member && withSession(member, exchange.session ?? host);
    const startedAt = performance.now();
    const { validators } = this.upstreamState;
    const side = hop.anonymous ? 'anonymous' : 'whole';
    const sent = validators.withoutForeign(
      hop.anonymous ? anonymousRequest(exchange) : exchange,
      side,
    );
    let outcome: Outcome;
    try {
      outcome = await this.upstream.send(sent, {
        timeoutMs: hop.timeoutMs,
        proxy,
        attribution,
        isSpent: () => this.upstreamState.isSpent(hop),
      });
    } catch (error) {
      outcome = ProxyError.from(error);
    }
    let needsWhole = false;
    if (!(outcome instanceof ProxyError)) {
      if (context.decision.hops.some(({ anonymous }) => anonymous))
        validators.note(exchange, outcome, side);
      needsWhole = hop.anonymous && needsWholeRequest(outcome, withheldFields(exchange.headers));
      if (hop.anonymous) outcome = anonymousReply(outcome);
    }
    egress.release?.(outcome instanceof ProxyError ? undefined : !needsWhole);
    if (needsWhole) attribution.savedPerGb = undefined;

    const ms = Math.round(performance.now() - startedAt);
    noteHealth(health, egress, outcome, ms);
    const record = recordOf(egress, outcome, ms);
    if (hop.anonymous) record.anonymous = true;
    context.attempts.push(record);
    return { egress, outcome, attribution, record, needsWhole };
  }

  private verdictOn(
    { egress, outcome, needsWhole }: AttemptResult,
    exchange: Exchange,
    context: RequestContext,
  ): Verdict {
    if (exchange.cancellation.cancelled) return 'final';
    if (needsWhole) return 'backoff';
    // We cut the connection because the hop's budget ran out. The origin may already have acted.
    if (outcome instanceof ProxyError && this.upstreamState.isSpent(egress.hop)) {
      return outcome.details.stage || isIdempotent(exchange.method) ? 'backoff' : 'final';
    }
    return judge(outcome, exchange.method, egress.hop, context.rules.chain);
  }

  private abandon(
    { egress, outcome, attribution, record }: AttemptResult,
    verdict: Verdict,
    exchange: Exchange,
  ): void {
    if (!(outcome instanceof ProxyError)) discard(outcome);
    exchange.body?.detach();
    attribution.savedPerGb = undefined;
    record.outcome = verdict === 'replace' ? 'replaced' : 'backoff';
    if (verdict === 'backoff') this.usage.countBackoff(egress.hop.name);
  }

  private conclude({ outcome }: AttemptResult, failures: readonly FailedAttempt[]): Reply {
    if (outcome instanceof ProxyError) throw outcome;
    blameTimeouts(this.upstreamState.health, failures);
    return outcome;
  }

  private whyNoRoute({ rules }: RequestContext): string {
    const spent = rules.chain.hops.filter(this.upstreamState.isSpent).map(({ name }) => name);
    const budgets = spent.length > 0 ? ` (past its budget: ${spent.join(', ')})` : '';
    return `no hop of the chain applies to this request${budgets}, and no rule sends it direct`;
  }
}

export function attributionOf(
  exchange: Exchange,
  { hop, member }: Egress,
  avoidedCostPerGb: number,
): Attribution {
  return {
    route: hop.name,
    host: exchange.target.name,
    resourceType: exchange.resourceTypes[0] ?? 'other',
    isPaid: member !== undefined,
    costPerGb: hop.costPerGb,
    hasBudget: hop.budget !== undefined,
    savedPerGb: member ? undefined : avoidedCostPerGb,
  };
}

function recordOf({ hop, member }: Egress, outcome: Outcome, ms: number): Attempt {
  const proxy = member && describeProxy(member);
  return outcome instanceof ProxyError
    ? { route: hop.name, proxy, error: outcome.message, outcome: 'failed', ms }
    : { route: hop.name, proxy, status: outcome.status, outcome: 'delivered', ms };
}
