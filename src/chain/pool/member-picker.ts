import type { Hop } from '../../rules/compile.js';
import type { Member } from '../../rules/members.js';
import { memberKey } from '../learn/breakers.js';
import type { PlannedRequest } from '../planned-request.js';
import type { ChainState } from '../state.js';
import type { Exit } from '../visit/exit.js';
import type { Occupant } from './occupancy.js';
import { selectorOf, type Filter } from './selection.js';

/** Picks the member for each of one request's attempts, and none of a pool's twice. */
export class MemberPicker {
  private readonly tried: Member[] = [];
  private lastHop: Hop | undefined;

  constructor(
    private readonly request: PlannedRequest,
    private readonly state: Pick<ChainState, 'health' | 'breakers' | 'occupancy'>,
  ) {}

  /** A lone end proxy may be a gateway, and can always be asked again. */
  hasAnother({ members }: Hop): boolean {
    return members.length < 2 || members.some(this.isUntried);
  }

  pick(hop: Hop, exit: Exit): Member | undefined {
    const member =
      hop.members.length === 1
        ? hop.members[0]
        : (this.rememberedFor(hop, exit) ?? this.choose(hop, exit));
    if (!member) return undefined;
    // A further try or a replacement may not last. If it does, the next request will show that.
    const isFirst = hop !== this.lastHop;
    if (isFirst && this.countsOccupants(hop))
      this.state.occupancy.note(hop, this.occupant, exit, member);
    this.lastHop = hop;
    this.tried.push(member);
    return member;
  }

  private get occupant(): Occupant {
    return { visitor: this.request.visitor, site: this.request.scope.site };
  }

  private countsOccupants(hop: Hop): boolean {
    return hop.select === 'least-used' && !this.request.visitor.exits.isShortLived(hop);
  }

  private rememberedFor(hop: Hop, exit: Exit): Member | undefined {
    const member = exit.memberId === undefined ? undefined : selectorOf(hop).byId(exit.memberId);
    // A member rests for another site's sake too, and that must not end a login.
    const { isStrict, visit, position } = this.request.affinity;
    const isBound = (isStrict === true || visit?.isHeld === true) && exit === position?.exit;
    return member && (isBound ? this.isUntried : this.isAvailable)(member) ? member : undefined;
  }

  private choose(hop: Hop, exit: Exit): Member | undefined {
    const { exits } = this.request.visitor;
    const selector = selectorOf(hop);
    const isAccepted: Filter = (member) =>
      this.isAvailable(member) && !exit.blockedIds?.includes(member.id) && !this.isRefused(member);

    const firstId = hop.keepsMember ? exits.firstMemberOf(hop, exit) : undefined;
    const first = firstId === undefined ? undefined : selector.byId(firstId);
    if (first && isAccepted(first)) return first;

    const picked =
      this.select(hop, exit, isAccepted) ??
      this.select(hop, exit, this.isAvailable) ??
      this.select(hop, exit, this.isUntried);
    if (picked && !first && hop.keepsMember) exits.noteFirstMember(hop, exit, picked.id);
    return picked;
  }

  private select(hop: Hop, exit: Exit, isUsable: Filter): Member | undefined {
    const selector = selectorOf(hop);
    const key = this.request.visitor.exits.isShortLived(hop) ? undefined : exit.key;
    if (!this.countsOccupants(hop)) return selector.pick(key, isUsable);
    const { occupancy } = this.state;
    const kept = selector.byId(occupancy.memberOf(hop, this.occupant, exit) ?? '');
    if (kept && isUsable(kept)) return kept;
    return selector.pick(key, occupancy.leastUsedAmong(hop, isUsable));
  }

  /** Whether `learn` has found that the host refuses it. */
  private isRefused(member: Member): boolean {
    const { learns, exchange } = this.request;
    if (!learns) return false;
    return this.state.breakers.skips(exchange.target.name, memberKey(member, this.request.traffic));
  }

  private readonly isUntried: Filter = (member) => !this.tried.includes(member);

  private readonly isAvailable: Filter = (member) =>
    this.isUntried(member) && !this.state.health.isResting(member);
}
