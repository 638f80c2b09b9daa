import type { StartReason } from '../api/explain.js';
import type { Exchange } from '../http/exchange.js';
import type { Chain, Hop } from '../rules/compile.js';
import type { Decision } from '../rules/decision.js';
import { matchInputOf } from '../rules/match/input.js';
import { hopKey, type TrafficKind } from './breakers.js';
import type { ExitScope } from './exits.js';
import { isAheadOfVisit, isOptional, planAttempts, type Plan } from './plan.js';
import { hasCredentials, isAsset } from './request-traits.js';
import { Session } from './sessions/session.js';
import type { UpstreamState } from './state.js';
import type { Position, VisitMatch } from './visits.js';

/** A request, with its visit and its plan. Making one changes nothing, so `explain` does too. */
export class PlannedRequest {
  readonly session: Session | undefined;
  /** The exchange as visits know it: under its session's generation, so a rotation ends them. */
  readonly visitor: Exchange;
  readonly visit: VisitMatch | undefined;
  /** The exit that the request's session may not leave. */
  readonly pin: Position | undefined;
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
    const { session: name, target, connection } = exchange;
    this.session =
      name === undefined ? undefined : (state.sessions.peek(name) ?? new Session(name));
    const { generation, settings } = this.session ?? {};
    this.visitor = generation?.origin ? { ...exchange, session: generation.key } : exchange;
    this.takesChain = decision.action === 'chain';
    this.visit = this.takesChain && chain.visits ? state.visits.find(this.visitor) : undefined;
    this.pin =
      this.takesChain && settings?.pinned
        ? generation?.pins.find((pin) => this.applies(pin))
        : undefined;
    const position = this.pin ?? (this.visit?.startsAtTop ? undefined : this.visit?.position);
    const visitHop = position?.hop;
    this.plan = planAttempts(decision.hops, chain, {
      visitHop,
      isPinned: this.pin !== undefined,
      isAsset: visitHop !== undefined && this.traffic === 'assets',
      hasCredentials: visitHop !== undefined && hasCredentials(exchange),
    });
    this.scope = {
      generation,
      vars: settings?.vars,
      site: this.visit?.site ?? target.name,
      connection,
    };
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
    if (hop === plan.visitHop && hop === planned) return this.pin ? 'pinned' : 'visit';
    if (planned && hop !== planned)
      return this.skipsAsRefused(planned) ? 'learned' : 'private-asset';
    if (isAheadOfVisit(hop, plan)) return 'ahead-of-visit';
    if (!visit?.startsAtTop) return 'first-hop';
    if (!visit.position) return 'new-visit';
    return visit.position.hop === decision.hops[0]?.name ? 'visit' : 'recheck';
  }

  /** What a hop's `onlyApplies` does not match cannot take that hop, and gets a pin of its own. */
  private applies(pin: Position): boolean {
    const applies = this.chain.hops.find(({ name }) => name === pin.hop)?.applies;
    return !applies || applies(matchInputOf(this.exchange));
  }
}
