import { hasSessionPlaceholder } from '../common/end-proxy.js';
import type { Release } from '../common/slow-start.js';
import type { Hop } from '../rules/compile.js';
import type { Member } from '../rules/members.js';
import type { Report } from './anonymous/private-assets.js';
import { hopKey, memberKey, type TrafficKind } from './learn/breakers.js';
import { isOptional } from './plan.js';
import type { PlannedRequest } from './planned-request.js';
import { MemberPicker } from './pool/member-picker.js';
import type { ChainState } from './state.js';
import {
  isBare5xx,
  isDeadExit,
  isReplaceable,
  retryAfterMs,
  type Judged,
  type Verdict,
} from './verdict.js';
import type { Affinity } from './visit/affinity.js';
import type { Exit } from './visit/exit.js';
import { exitThrough } from './visit/locate.js';

const MAX_REPLACEMENTS = 3;

type Replacing = 'member' | 'exit';

/** The route of one attempt: a hop and, unless it is direct, an end proxy and an exit. */
export interface Egress {
  readonly hop: Hop;
  readonly member?: Member;
  readonly exit?: Exit;
  /** It takes the place of a member or an exit that failed, and does not count against `maxBackoffs`. */
  readonly isReplacement?: boolean;
  /** The dead exit whose place it takes, if any. */
  readonly deadExit?: Exit | undefined;
  /** It asks the exit of the attempt before it once more. */
  readonly isRetry?: boolean;
  /** Its exit is a new one, taken because the hop has `tries`. */
  readonly isFurtherTry?: boolean;
  /** On an anonymous hop: to be told of its result. */
  readonly report?: Report;
}

/** Walks one request's plan, and picks the member and the exit of each attempt. */
export class EgressPicker {
  /** Set if the request stopped short, since every hop has been refusing it alike. */
  stoppedForOutage = false;
  private position = 0;
  private previousHop: Hop | undefined;
  private readonly members: MemberPicker;
  private backoffsLeft: number;
  private replacements = 0;
  private lastDeadOn: Hop | undefined;
  private needsWhole = false;
  private hasCheckedOutage = false;
  private releaseTurn: Release | undefined;

  constructor(
    private readonly request: PlannedRequest,
    private readonly state: ChainState,
  ) {
    this.members = new MemberPicker(request, state);
    this.backoffsLeft = request.chain.maxBackoffs;
  }

  async next(): Promise<Egress | undefined> {
    const { plan, exchange } = this.request;
    while (this.position < plan.attempts.length) {
      const hop = plan.attempts[this.position++] as Hop;
      if (hop.anonymous && this.needsWhole) continue;
      let report: Report | undefined;
      if (hop.anonymous && isOptional(hop, plan) && !this.request.skipsAsRefused(hop)) {
        report = await this.state.privateAssets.admit(exchange);
        if (!report) continue;
      }
      const egress = this.egressOn(hop);
      if (egress) return report ? { ...egress, report } : egress;
      report?.(undefined);
    }
    return undefined;
  }

  /** The egress that follows a failed attempt, if there is to be another. */
  async after(egress: Egress, judged: Judged, verdict: Verdict): Promise<Egress | undefined> {
    if (!this.canResend()) return undefined;
    const isDead = egress.exit !== undefined && isDeadExit(judged);
    const replacing = this.replacingFor(egress, judged, isDead);
    if (!replacing && (verdict === 'final' || (egress.member && (await this.isOutage(judged)))))
      return undefined;
    // That may have changed while the request waited for its turn.
    if (!this.canResend()) return undefined;

    const mayPass = isDead || isBare5xx(judged);
    if (mayPass && this.asksOnceMore(egress, replacing !== undefined)) {
      this.backoffsLeft--;
      const { hop, member, exit } = egress;
      return this.noted({ hop, member, exit, isRetry: true });
    }
    if (replacing) return this.replace(egress, replacing);
    this.needsWhole ||= judged.needsWhole !== undefined;
    return this.backoffsLeft-- > 0 ? this.next() : undefined;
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

  /** EVIDENCE: a visit does not leave its exit over what may be a passing fault. */
  private asksOnceMore(egress: Egress, isReplaceable: boolean): boolean {
    const { affinity, plan } = this.request;
    if (egress.isRetry || egress.isReplacement || !isVisitsOwn(egress, affinity)) return false;
    const rest = plan.attempts.slice(this.position);
    if (rest.length === 0) return isReplaceable && this.backoffsLeft > 0;
    // The further tries on this hop come first, and the next hop must stay within reach.
    const triesLeft = rest.findIndex((hop) => hop !== egress.hop);
    const needed = triesLeft < 0 ? 1 : triesLeft + 1;
    return this.backoffsLeft > needed;
  }

  /** What is to be replaced on the same hop: a pool's failed member, or a DEAD EXIT. */
  private replacingFor({ hop }: Egress, judged: Judged, isDead: boolean): Replacing | undefined {
    const isPool = hop.members.length > 1;
    if (this.request.affinity.isStrict || !this.members.hasAnother(hop)) return undefined;
    if (isPool && isReplaceable(judged))
      return this.replacements < MAX_REPLACEMENTS ? 'member' : undefined;
    if (!isDead || hop.rotate === 'never') return undefined;
    // An earlier hop that cannot reach the site must not leave a gateway on a dead exit for good.
    const isNewGateway = hop !== this.lastDeadOn && hop.members.some(hasSessionPlaceholder);
    return !this.lastDeadOn || isNewGateway ? 'exit' : undefined;
  }

  private replace(failed: Egress, replacing: Replacing): Egress | undefined {
    const { hop, exit, isFurtherTry } = failed;
    if (!exit) return undefined;
    const isDead = replacing === 'exit';
    if (isDead) this.lastDeadOn = hop;
    else this.replacements++;
    const wanted = isDead ? this.request.visitor.exits.replacementFor(hop, exit) : exit;
    const egress = this.withMember(hop, wanted, isFurtherTry);
    const deadExit = isDead ? exit : failed.deadExit;
    return egress && this.noted({ ...egress, isReplacement: true, deadExit });
  }

  private exitOn(hop: Hop): Exit {
    const { affinity, visitor, scope } = this.request;
    const { position } = affinity;
    const isPlacedHere = position?.hop === hop.name && !visitor.exits.isShortLived(hop);
    return (isPlacedHere && position.exit) || visitor.exits.current(hop, scope);
  }

  private withMember(hop: Hop, wanted: Exit, isFurtherTry = false): Egress | undefined {
    const member = this.members.pick(hop, wanted);
    if (!member) return undefined;
    const { chain, scope, visitor } = this.request;
    const exit = exitThrough(member, wanted, chain);
    // At once, so that the connection's next request does not open another tunnel.
    if (visitor.exits.isShortLived(hop) && wanted.memberId !== member.id)
      visitor.exits.keep(hop, scope, exit);
    return { hop, member, exit, isFurtherTry };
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

/** EVIDENCE: whether this is the exit that a visit leaves only on evidence, or one in its place. */
export function isVisitsOwn({ hop, isFurtherTry }: Egress, affinity: Affinity): boolean {
  return affinity.needsEvidence === true && hop.name === affinity.position?.hop && !isFurtherTry;
}

export function breakerKeysOf({ hop, member }: Egress, traffic: TrafficKind): string[] {
  const isPoolMember = member && hop.members.length > 1;
  return isPoolMember ? [hopKey(hop, traffic), memberKey(member, traffic)] : [hopKey(hop, traffic)];
}
