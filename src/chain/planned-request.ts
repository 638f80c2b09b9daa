import type { StartReason } from '../api/explain.js';
import type { Exchange } from '../http/exchange.js';
import type { Chain, Hop } from '../rules/compile.js';
import type { Decision } from '../rules/decision.js';
import { hopKey, type TrafficKind } from './breakers.js';
import type { ExitScope } from './exits.js';
import { isAheadOfVisit, isOptional, planAttempts, type Plan } from './plan.js';
import { hasCredentials, isAsset } from './request-traits.js';
import type { UpstreamState } from './state.js';
import type { VisitMatch } from './visits.js';

/** A request, with its visit and its plan. Making one changes nothing, so `explain` does too. */
export class PlannedRequest {
  readonly visit: VisitMatch | undefined;
  readonly plan: Plan;
  readonly scope: ExitScope;
  /** False for a passthrough, or with no chain. */
  readonly takesChain: boolean;
  private knownTraffic: TrafficKind | undefined;

  constructor(
    readonly exchange: Exchange,
    readonly chain: Chain,
    readonly decision: Decision,
    private readonly state: UpstreamState,
  ) {
    const { session, target, connection } = exchange;
    this.takesChain = decision.action === 'chain';
    this.visit = this.takesChain && chain.visits ? state.visits.find(exchange) : undefined;
    const visitHop = this.visit?.startsAtTop ? undefined : this.visit?.position?.hop;
    this.plan = planAttempts(decision.hops, chain, {
      visitHop,
      isAsset: visitHop !== undefined && this.traffic === 'assets',
      hasCredentials: visitHop !== undefined && hasCredentials(exchange),
    });
    this.scope = { session, site: this.visit?.site ?? target.name, connection };
  }

  /** Worked out only if it is asked for, since it may take a pattern. */
  get traffic(): TrafficKind {
    return (this.knownTraffic ??= isAsset(this.exchange) ? 'assets' : 'pages');
  }

  get learns(): boolean {
    return this.takesChain && this.chain.learn;
  }

  /** Whether `learn` has found that the host refuses this hop. */
  skipsAsRefused(hop: Hop): boolean {
    if (!this.learns || !isOptional(hop, this.plan)) return false;
    return this.state.breakers.skips(this.exchange.target.name, hopKey(hop, this.traffic));
  }

  /** Why the first attempt is on this hop. */
  reasonToStartAt(hop: Hop): StartReason {
    const { plan, visit, decision } = this;
    const [planned] = plan.attempts;
    if (hop === plan.visitHop && hop === planned) return 'visit';
    if (planned && hop !== planned)
      return this.skipsAsRefused(planned) ? 'learned' : 'private-asset';
    if (isAheadOfVisit(hop, plan)) return 'ahead-of-visit';
    if (!visit?.startsAtTop) return 'first-hop';
    if (!visit.position) return 'new-visit';
    return visit.position.hop === decision.hops[0]?.name ? 'visit' : 'recheck';
  }
}
