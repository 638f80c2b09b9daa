// The exit that a visitor takes on a hop when no visit or pin gives it one, and when that changes.
import type { ClientConnection } from '../../http/exchange.js';
import type { Hop } from '../../rules/compile.js';
import { selectorOf, type Filter } from '../pool/selection.js';
import { isShortLived, newExit, type Exit, type Position } from './exit.js';
import { keyOf, type VisitorMemory } from './memory.js';

const MAX_BLOCKED_MEMBERS = 16;

/** What an exit is chosen for. */
export interface ExitScope {
  /** The visit's site, or outside a visit the host. */
  readonly site: string;
  readonly connection: ClientConnection;
}

/** A named session between two rotations. */
export interface Generation {
  /** What its visits and tunnels are kept under. */
  readonly key: string;
  readonly firstExit: Exit;
}

export interface ExitFact {
  /** A session's exit on a hop, or the member of a sticky pool that the exit was first given. */
  readonly kind: 'exit' | 'member';
  readonly position: Position;
}

/** A part of a `Visitor`. A session has one exit on each hop, and other traffic one for each site. */
export class Exits {
  /** By kind of fact and hop. Most sessions never leave their first exit, and have none. */
  private ofSession: Map<string, Exit | undefined> | undefined;

  constructor(
    private readonly memory: VisitorMemory,
    private readonly generation: Generation | undefined,
    private readonly owner: { readonly observer: { onFact(fact: ExitFact): void } | undefined },
  ) {}

  isShortLived(hop: Hop): boolean {
    return isShortLived(hop, this.generation !== undefined);
  }

  current(hop: Hop, { site, connection }: ExitScope): Exit {
    const { siteExits, connectionExits } = this.memory;
    if (this.isShortLived(hop)) return connectionExits.get(connection)?.get(hop.name) ?? newExit();
    const kept = siteExits.size > 0 ? siteExits.get(this.keyOn(hop, site)) : undefined;
    return kept ?? this.sessionExitOn(hop) ?? { key: site, isRotated: false };
  }

  /** A new exit, for a further try. It avoids the members that were blocked lately. */
  another(hop: Hop, scope: ExitScope): Exit {
    return { ...newExit(), blockedIds: this.current(hop, scope).blockedIds };
  }

  /** DEAD EXIT: the exit to try in place of this one. */
  replacementFor(hop: Hop, dead: Exit): Exit {
    if (this.isShortLived(hop)) return newExit();
    const key = this.keyOn(hop, dead.key);
    const exit = this.memory.replacements.get(key) ?? newExit();
    this.memory.replacements.set(key, exit, { noUpdateTTL: true });
    return exit;
  }

  /** DEAD EXIT: the host may be what is gone, so only an answer counts, and only for its site. */
  settleReplacement(hop: Hop, scope: ExitScope, dead: Exit, answered: Exit | undefined): void {
    if (this.isShortLived(hop)) return;
    const { siteExits, replacements } = this.memory;
    if (answered) siteExits.set(this.keyOn(hop, scope.site), toKeep(hop, answered));
    else replacements.delete(this.keyOn(hop, dead.key));
  }

  /** A member that joins the pool later must not take a session's exit over. */
  firstMemberOf(hop: Hop, { key }: Exit): string | undefined {
    const first = this.ofSession?.get(keyOf('member', hop.name));
    return first?.key === key ? first.memberId : undefined;
  }

  noteFirstMember(hop: Hop, { key, isRotated }: Exit, memberId: string): void {
    if (this.sessionExitOn(hop)?.key === key)
      this.note('member', hop, { key, isRotated, memberId });
  }

  keep(hop: Hop, scope: ExitScope, exit: Exit, blocked: readonly Exit[] = []): void {
    if (this.isShortLived(hop)) return this.keepForConnection(hop, scope, exit);
    const blockedIds = withBlocked(hop, this.current(hop, scope), blocked);
    const kept = { ...toKeep(hop, exit), blockedIds };
    const siteKey = this.keyOn(hop, scope.site);
    if (!this.generation) return void this.memory.siteExits.set(siteKey, kept);
    this.memory.siteExits.delete(siteKey);
    this.note('exit', hop, kept);
  }

  /** Under `rotate: block`, gives the site a new exit, unless it has left this one already. */
  noteBlocked(hop: Hop, scope: ExitScope, exit: Exit): void {
    if (this.generation || hop.rotate !== 'block') return;
    const current = this.current(hop, scope);
    if (current.key === exit.key) this.keep(hop, scope, newExit(), [exit]);
  }

  /** A new key may hash to the same member of a pool, so a rotated session is told which to avoid. */
  avoidMembersOf(before: Exits, used: readonly Position[], hops: readonly Hop[]): void {
    for (const hop of hops.filter(({ members }) => members.length > 1)) {
      const [left, first] = [before.sessionExitOn(hop), this.sessionExitOn(hop)];
      const blockedIds = left && membersToAvoid(hop, left, used);
      if (first && blockedIds) this.note('exit', hop, { ...first, blockedIds });
    }
  }

  apply({ kind, position }: ExitFact): void {
    (this.ofSession ??= new Map()).set(keyOf(kind, position.hop), position.exit);
  }

  private note(kind: ExitFact['kind'], hop: Hop, exit: Exit): void {
    const fact = { kind, position: { hop: hop.name, exit } };
    this.apply(fact);
    this.owner.observer?.onFact(fact);
  }

  private sessionExitOn({ name }: Hop): Exit | undefined {
    const { generation, ofSession } = this;
    return generation && (ofSession?.get(keyOf('exit', name)) ?? generation.firstExit);
  }

  private keepForConnection(hop: Hop, { connection }: ExitScope, exit: Exit): void {
    if (hop.rotate !== 'connection') return;
    const { connectionExits } = this.memory;
    const exits = connectionExits.get(connection) ?? new Map<string, Exit>();
    connectionExits.set(connection, exits.set(hop.name, exit));
  }

  private keyOn({ name }: Hop, subject: string): string {
    return keyOf(subject, `${name}\n${this.generation?.key ?? ''}`);
  }
}

/** Pools that take turns go on doing so. */
function toKeep({ keepsMember }: Hop, exit: Exit): Exit {
  return keepsMember ? exit : { ...exit, memberId: undefined };
}

function membersToAvoid(
  hop: Hop,
  left: Exit,
  used: readonly Position[],
): readonly string[] | undefined {
  // Two requests met one ban, and each asked for a rotation. The member to avoid is the same.
  if (left.blockedIds && used.length === 0) return left.blockedIds;
  const isFree: Filter = ({ id }) => !left.blockedIds?.includes(id);
  const memberId =
    used.find((position) => position.hop === hop.name)?.exit?.memberId ??
    left.memberId ??
    (hop.select === 'sticky' ? selectorOf(hop).pick(left.key, isFree)?.id : undefined);
  if (memberId === undefined) return undefined;
  return hop.keepsMember ? withBlocked(hop, left, [{ ...left, memberId }]) : [memberId];
}

/** Latest first. At least one member must be left to go to. */
function withBlocked(hop: Hop, current: Exit, blocked: readonly Exit[]): string[] {
  if (!hop.keepsMember) return [];
  const ids = [...blocked.flatMap(({ memberId }) => memberId ?? []), ...(current.blockedIds ?? [])];
  return [...new Set(ids)].slice(0, Math.min(hop.members.length - 1, MAX_BLOCKED_MEMBERS));
}
