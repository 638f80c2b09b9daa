import type { EndProxy } from '../common/end-proxy.js';
import type { Release } from '../common/slow-start.js';
import type { Hop } from '../rules/compile.js';
import { hopKey, memberKey, type TrafficKind } from './learn/breakers.js';
import { isOptional } from './plan.js';
import type { PlannedRequest } from './planned-request.js';
import { selectorOf, type Filter } from './pool/selection.js';
import type { ChainState } from './state.js';
import { isReplaceable, retryAfterMs, type Judged, type Verdict } from './verdict.js';
import type { Exit } from './visit/exit.js';

const MAX_REPLACEMENTS = 3;

/** The route of one attempt: a hop and, unless it is direct, an end proxy and an exit. */
export interface Egress {
  readonly hop: Hop;
  readonly member?: EndProxy;
  readonly exit?: Exit;
  /** It takes the place of a member that failed, and does not count against `maxBackoffs`. */
  readonly isReplacement?: boolean;
  /** Its exit is a new one, taken because the hop has `tries`. */
  readonly isFurtherTry?: boolean;
  /** On an anonymous hop: to be told whether its answer could be used. */
  readonly release?: Release;
}

/** Walks one request's plan, and picks the member and the exit of each attempt. */
export class EgressPicker {
  /** Set if the request stopped short, since every hop has been refusing it alike. */
  stoppedForOutage = false;
  private position = 0;
  private previousHop: Hop | undefined;
  private readonly tried: EndProxy[] = [];
  private replacements = 0;
  private needsWhole = false;
  private hasCheckedOutage = false;
  private releaseTurn: Release | undefined;

  constructor(
    private readonly request: PlannedRequest,
    private readonly state: ChainState,
  ) {}

  async next(): Promise<Egress | undefined> {
    const { plan, exchange } = this.request;
    while (this.position < plan.attempts.length) {
      const hop = plan.attempts[this.position++] as Hop;
      if (hop.anonymous && this.needsWhole) continue;
      let release: Release | undefined;
      if (hop.anonymous && isOptional(hop, plan) && !this.request.skipsAsRefused(hop)) {
        release = await this.state.privateAssets.admit(exchange);
        if (!release) continue;
      }
      const egress = this.egressOn(hop);
      if (egress) return release ? { ...egress, release } : egress;
      release?.(undefined);
    }
    return undefined;
  }

  /** The egress that follows an attempt, if there is to be another. */
  async after(egress: Egress, judged: Judged, verdict: Verdict): Promise<Egress | undefined> {
    if (verdict === 'success' || !this.canResend()) return undefined;
    const replacement = isReplaceable(judged) && this.replace(egress);
    if (replacement) return replacement;
    if (verdict === 'final' || (egress.member && (await this.isOutage(judged)))) return undefined;
    this.needsWhole ||= judged.needsWhole === true;
    // That may have changed while the request waited for its turn.
    return this.canResend() ? this.next() : undefined;
  }

  /** Call once the request has ended, and its results have been recorded. */
  close(gotThrough: boolean): void {
    this.releaseTurn?.(gotThrough);
  }

  private canResend(): boolean {
    const { body, cancellation } = this.request.exchange;
    return !cancellation.cancelled && body?.isReplayable !== false;
  }

  /** Only a request's first paid refusal is checked. If the request goes on, it tries every hop. */
  private async isOutage(refused: Judged): Promise<boolean> {
    const { exchange, traffic, learns, plan } = this.request;
    if (!learns || this.hasCheckedOutage || this.position >= plan.attempts.length) return false;
    this.hasCheckedOutage = true;
    const { outages } = this.state;
    if (retryAfterMs(refused.outcome) > 0) this.releaseTurn = await outages.waitForTurn(exchange);
    return (this.stoppedForOutage = outages.explains(exchange, traffic, refused));
  }

  private egressOn(hop: Hop): Egress | undefined {
    const isFurtherTry = hop === this.previousHop;
    if (this.state.isSpent(hop) || this.request.skipsAsRefused(hop)) return undefined;
    this.previousHop = hop;
    if (hop.members.length === 0) return this.noted({ hop });

    const exit = isFurtherTry
      ? this.request.visitor.exits.another(hop, this.request.scope)
      : this.exitOn(hop);
    const egress = this.withMember(hop, exit, isFurtherTry);
    return egress && this.noted(egress);
  }

  private replace({ hop, exit, isFurtherTry }: Egress): Egress | undefined {
    if (!exit || hop.members.length < 2 || this.replacements === MAX_REPLACEMENTS) return undefined;
    const egress = this.withMember(hop, exit, isFurtherTry);
    if (!egress) return undefined;
    this.replacements++;
    return this.noted({ ...egress, isReplacement: true });
  }

  private exitOn(hop: Hop): Exit {
    const { affinity, visitor, scope } = this.request;
    const { pin, position } = affinity;
    if (pin?.hop === hop.name && pin.exit) return pin.exit;
    const isVisitsHop = position?.hop === hop.name && !visitor.exits.isShortLived(hop);
    return (isVisitsHop && position.exit) || visitor.exits.current(hop, scope);
  }

  private withMember(hop: Hop, wanted: Exit, isFurtherTry = false): Egress | undefined {
    const member = this.memberFor(hop, wanted);
    if (!member) return undefined;
    this.tried.push(member);
    const exit = { key: wanted.key, isRotated: wanted.isRotated, memberId: member.id };
    // At once, so that the connection's next request does not open another tunnel.
    const { scope, visitor } = this.request;
    if (visitor.exits.isShortLived(hop) && wanted.memberId !== member.id)
      visitor.exits.keep(hop, scope, exit);
    return { hop, member, exit, isFurtherTry };
  }

  private memberFor(hop: Hop, wanted: Exit): EndProxy | undefined {
    if (hop.members.length === 1) return hop.members[0];
    if (this.request.affinity.pin?.hop !== hop.name) return this.pickMember(hop, wanted);
    const pinned = selectorOf(hop).byId(wanted.memberId ?? '');
    return pinned && !this.tried.includes(pinned) ? pinned : undefined;
  }

  private pickMember(hop: Hop, exit: Exit): EndProxy | undefined {
    const { key, memberId, blockedIds } = exit;
    const { health, breakers } = this.state;
    const { request } = this;
    const isUntried: Filter = (member) => !this.tried.includes(member);
    const isAvailable: Filter = (member) => isUntried(member) && !health.isResting(member);
    const isAccepted: Filter = (member) =>
      isAvailable(member) &&
      !blockedIds?.includes(member.id) &&
      !(
        request.learns &&
        breakers.skips(request.exchange.target.name, memberKey(member, request.traffic))
      );

    const selector = selectorOf(hop);
    const chosen = memberId === undefined ? undefined : selector.byId(memberId);
    if (chosen && isAvailable(chosen)) return chosen;
    const { exits } = request.visitor;
    const isSticky = hop.select === 'sticky';
    const stickyKey = exits.isShortLived(hop) ? undefined : key;
    const firstId = isSticky ? exits.firstMemberOf(hop, exit) : undefined;
    const first = firstId === undefined ? undefined : selector.byId(firstId);
    if (first && isAccepted(first)) return first;
    const picked =
      selector.pick(stickyKey, isAccepted) ??
      selector.pick(stickyKey, isAvailable) ??
      selector.pick(stickyKey, isUntried);
    if (picked && !first && isSticky) exits.noteFirstMember(hop, exit, picked.id);
    return picked;
  }

  /** Noted as it is chosen, so that only one of many requests probes a route that was failing. */
  private noted(egress: Egress): Egress {
    const { health, breakers } = this.state;
    const { request } = this;
    if (egress.member) health.noteAttempt(egress.member);
    if (!request.learns) return egress;
    for (const key of breakerKeysOf(egress, request.traffic))
      breakers.noteAttempt(request.exchange.target.name, key);
    return egress;
  }
}

export function breakerKeysOf({ hop, member }: Egress, traffic: TrafficKind): string[] {
  const isPoolMember = member && hop.members.length > 1;
  return isPoolMember ? [hopKey(hop, traffic), memberKey(member, traffic)] : [hopKey(hop, traffic)];
}
