import type { StartReason } from '../api/explain.js';
import type { Exchange } from '../http/exchange.js';
import type { Chain, Hop } from '../rules/compile.js';
import type { Decision } from '../rules/decision.js';
import { hopKey, type TrafficKind } from './learn/breakers.js';
import { isAheadOfVisit, isOptional, planAttempts, type Plan } from './plan.js';
import type { ChainState, Requester } from './state.js';
import { affinityOf, NO_AFFINITY, type Affinity } from './visit/affinity.js';
import type { ExitScope } from './visit/exits.js';
import { isAsset } from './visit/traits.js';
import type { Visitor } from './visit/visitor.js';

/** A request, with its affinity and its plan. Making one changes nothing, so `explain` does too. */
export class PlannedRequest {
  readonly requester: Requester;
  readonly visitor: Visitor;
  readonly affinity: Affinity;
  readonly plan: Plan;
  readonly scope: ExitScope;
  /** False for a passthrough, or with no chain. */
  readonly takesChain: boolean;
  private knownTraffic: TrafficKind | undefined;

  constructor(
    readonly exchange: Exchange,
    readonly chain: Chain,
    readonly decision: Decision,
    private readonly state: ChainState,
  ) {
    const { session, target, connection } = exchange;
    const { action, hops } = decision;
    this.requester = state.requesterOf(session);
    this.visitor = this.requester.visitor;
    this.takesChain = action === 'chain';
    const isPinned = this.requester.settings?.pinned ?? false;
    this.affinity = this.takesChain
      ? affinityOf(this.visitor, exchange, { chain, hops, isPinned, now: Date.now() })
      : NO_AFFINITY;
    this.plan = planAttempts(hops, chain, this.affinity);
    this.scope = { site: this.affinity.site ?? target.name, connection };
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
    const { plan, affinity } = this;
    const [planned] = plan.attempts;
    if (planned && hop !== planned)
      return this.skipsAsRefused(planned) ? 'learned' : 'private-asset';
    if (isAheadOfVisit(hop, plan)) return 'ahead-of-visit';
    return plan.visitHop || affinity.startsAtTop ? affinity.rule : 'first-hop';
  }
}
