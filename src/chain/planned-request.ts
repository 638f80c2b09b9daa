import type { StartReason } from '../api/explain.js';
import { isFallbackRelay, type Exchange } from '../http/exchange.js';
import type { Chain, Hop } from '../rules/compile.js';
import type { Decision } from '../rules/decision.js';
import { asksForFile, whyLikeCall } from '../rules/direct/files.js';
import type { Vars } from '../rules/login-vars.js';
import { matchInputOf } from '../rules/match/input.js';
import type { Veto } from './anonymous/gate.js';
import { relayAffinityOf } from './fallback/affinity.js';
import { hopKey, type TrafficKind } from './learn/breakers.js';
import { isAheadOfVisit, isOptional, planAttempts, type Plan } from './plan.js';
import type { ChainState, Requester } from './state.js';
import { affinityOf, NO_AFFINITY, type Affinity } from './visit/affinity.js';
import type { ExitScope } from './visit/exits.js';
import { Traits } from './visit/traits.js';
import type { Visitor } from './visit/visitor.js';

/** A request, with its affinity and its plan. Making one changes nothing, so `explain` does too. */
export class PlannedRequest {
  readonly requester: Requester;
  readonly visitor: Visitor;
  /** The session's vars, as they were when the request came. */
  readonly vars: Vars | undefined;
  readonly traits: Traits;
  /** Set if it may take no anonymous hop, although the rules allow one. */
  readonly veto: Veto | undefined;
  readonly affinity: Affinity;
  readonly plan: Plan;
  readonly scope: ExitScope;
  /** False for a passthrough, or with no chain. */
  readonly takesChain: boolean;
  readonly startedAt = Date.now();

  constructor(
    readonly exchange: Exchange,
    readonly chain: Chain,
    readonly decision: Decision,
    private readonly state: ChainState,
  ) {
    const { session, target, connection } = exchange;
    this.requester = state.requesterOf(session);
    this.visitor = this.requester.visitor;
    this.vars = this.requester.settings?.vars;
    this.traits = new Traits(exchange);
    this.takesChain = decision.action === 'chain';
    this.veto = decision.hops.some(isAnonymous) ? this.findVeto() : undefined;
    const hops = this.veto ? decision.hops.filter((hop) => !hop.anonymous) : decision.hops;
    this.affinity = this.takesChain ? this.findAffinity(hops) : NO_AFFINITY;
    this.plan = planAttempts(hops, chain, this.affinity);
    this.scope = { site: this.site ?? target.name, connection };
  }

  /** The site of its visit, which a page may be about to begin. */
  get site(): string | undefined {
    const begins = this.takesChain && this.chain.visits && this.traits.isPage;
    return this.affinity.visit?.site ?? (begins ? this.traits.site : undefined);
  }

  get traffic(): TrafficKind {
    return this.traits.isAsset ? 'assets' : 'pages';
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
    if (isAheadOfVisit(hop, plan)) return affinity.rule === 'guess' ? 'guess' : 'ahead-of-visit';
    return plan.visitHop || affinity.startsAtTop ? affinity.rule : 'first-hop';
  }

  /** For an asset, why it will skip the chain's anonymous hops, if it will. */
  whyPaid(): string | undefined {
    const { exchange, chain, decision, plan, state } = this;
    if (this.veto) return this.veto.reason;
    const hop = plan.attempts.find(isAnonymous);
    if (hop) {
      if (this.skipsAsRefused(hop)) return 'learn has found that the host refuses the hop';
      return isOptional(hop, plan) ? state.privateAssets.whySkipped(exchange) : undefined;
    }
    if (!this.takesChain || !chain.hops.some(isAnonymous)) return undefined;
    const input = matchInputOf(exchange);
    if (!this.traits.isAsset && !asksForFile(input)) return undefined;
    if (decision.hops.some(isAnonymous)) {
      return this.affinity.visit?.isPageRefused
        ? "its visit's page is a refusal or a challenge"
        : 'the anonymous hop is out of its reach';
    }
    return (asksForFile(input) && whyLikeCall(input)) || 'no anonymous hop applies to it';
  }

  private findAffinity(hops: readonly Hop[]): Affinity {
    const { exchange, chain, requester, state } = this;
    if (isFallbackRelay(exchange))
      return relayAffinityOf(state.fallbacks.relaying(exchange)?.relay, requester, chain);
    const isPinned = requester.settings?.pinned ?? false;
    return affinityOf(this.visitor, this.traits, { chain, hops, isPinned, now: this.startedAt });
  }

  private findVeto(): Veto | undefined {
    if (this.requester.settings?.staticDirect === false)
      return { reason: 'its session has staticDirect: false' };
    const whole = this.chain.hops.filter((hop) => !hop.anonymous);
    // A chain of anonymous hops alone was written to send everything that way.
    const veto = whole.length > 0 ? this.state.gate.vetoOf(this.traits) : undefined;
    if (!veto?.doubt) return veto;
    // Proof comes by another hop, and would never come if the rules gave this asset none.
    const input = matchInputOf(this.exchange);
    return whole.some(({ applies }) => applies?.(input) ?? true) ? veto : undefined;
  }
}

function isAnonymous({ anonymous }: Hop): boolean {
  return anonymous;
}
