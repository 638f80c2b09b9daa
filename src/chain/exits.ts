// Which exit traffic takes on a hop, and when it gets a new one.
import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { hasSessionPlaceholder, type EndProxy } from '../common/end-proxy.js';
import type { ClientConnection } from '../http/exchange.js';
import type { Hop } from '../rules/compile.js';
import { withVars, type Vars } from '../rules/login-vars.js';
import type { Rotation } from '../rules/schema.js';
import type { Route } from '../upstream/route.js';
import { selectorOf, withSession, type Filter } from './selection.js';
import type { Generation } from './sessions/generation.js';

const MAX_KEPT_EXITS = 50_000;
const MAX_BLOCKED_MEMBERS = 16;

/** Random, so that neither a restart nor another daemon comes back to a rotated exit. */
const RUN_ID = randomBytes(8).toString('hex');
let exitCount = 0;

export interface Exit {
  /** What a sticky pool hashes, and what the digits of `{session}` come from. */
  readonly key: string;
  /** It took the place of another exit, so it needs tunnels of its own. */
  readonly isRotated: boolean;
  /** Set once a member has been chosen for it. */
  readonly memberId?: string | undefined;
  /** The members on which this traffic was blocked lately. */
  readonly blockedIds?: readonly string[] | undefined;
}

export function isSameExit(one: Exit | undefined, other: Exit | undefined): boolean {
  return one?.key === other?.key && one?.memberId === other?.memberId;
}

/** Whose traffic it is. */
export interface ExitScope {
  /** Set for a named session. */
  readonly generation: Generation | undefined;
  readonly vars: Vars | undefined;
  /** The visit's site, or outside a visit the host. */
  readonly site: string;
  readonly connection: ClientConnection;
}

/** The exits that have taken the place of the first ones. A named session keeps its own. */
export class Exits {
  private readonly kept = new LRUCache<string, Exit>({
    maxSize: MAX_KEPT_EXITS,
    sizeCalculation: () => 1,
  });
  private readonly byConnection = new WeakMap<ClientConnection, Map<string, Exit>>();

  current(hop: Hop, scope: ExitScope): Exit {
    if (scope.generation) return scope.generation.exitOn(hop.name);
    const { rotate: rotation } = hop;
    if (rotation === 'request') return newExit();
    if (rotation === 'connection')
      return this.byConnection.get(scope.connection)?.get(hop.name) ?? newExit();
    const first = { key: scope.site, isRotated: false };
    return (this.kept.size > 0 && this.kept.get(keyOf(hop, scope))) || first;
  }

  /** A new exit, for a further try. It avoids the members that were blocked lately. */
  another(hop: Hop, scope: ExitScope): Exit {
    return { ...newExit(), blockedIds: this.current(hop, scope).blockedIds };
  }

  keep(hop: Hop, scope: ExitScope, exit: Exit, blocked: readonly Exit[] = []): void {
    const rotation = rotationOf(hop, scope);
    if (rotation === 'connection') {
      const exits = this.byConnection.get(scope.connection) ?? new Map<string, Exit>();
      this.byConnection.set(scope.connection, exits.set(hop.name, exit));
    } else if (rotation !== 'request') {
      // Pools that take turns go on doing so.
      const memberId = hop.select === 'sticky' ? exit.memberId : undefined;
      const blockedIds = withBlocked(hop, this.current(hop, scope), blocked);
      const kept = { ...exit, memberId, blockedIds };
      if (scope.generation) scope.generation.keepExit(hop.name, kept);
      else this.kept.set(keyOf(hop, scope), kept);
    }
  }

  /** Under `rotate: block`, gives the scope a new exit, unless it has left this one already. */
  noteBlocked(hop: Hop, scope: ExitScope, exit: Exit): void {
    if (rotationOf(hop, scope) !== 'block') return;
    const current = this.current(hop, scope);
    if (current.key !== exit.key) return;
    const blockedIds = withBlocked(hop, current, [exit]);
    this.kept.set(keyOf(hop, scope), { ...newExit(), blockedIds });
  }
}

/** A new key may hash to the same member of a pool, so a rotated session is told which to avoid. */
export function rotateExits(hops: readonly Hop[], before: Generation, after: Generation): void {
  for (const hop of hops.filter(({ members }) => members.length > 1)) {
    const current = before.exitOn(hop.name);
    if (current.blockedIds && !before.latest) {
      // Two requests met one ban, and each asked for a rotation. The member to avoid is the same.
      after.keepExit(hop.name, { ...after.firstExit, blockedIds: current.blockedIds });
      continue;
    }
    const used = [...before.pins, before.latest].find((place) => place?.hop === hop.name)?.exit;
    const isFree: Filter = ({ id }) => !current.blockedIds?.includes(id);
    const isSticky = hop.select === 'sticky';
    const memberId =
      used?.memberId ??
      current.memberId ??
      (isSticky ? selectorOf(hop).pick(current.key, isFree)?.id : undefined);
    if (memberId === undefined) continue;
    const blockedIds = isSticky
      ? withBlocked(hop, current, [{ ...current, memberId }])
      : [memberId];
    after.keepExit(hop.name, { ...after.firstExit, blockedIds });
  }
}

/** Latest first. At least one member must be left to go to. */
function withBlocked(hop: Hop, current: Exit, blocked: readonly Exit[]): string[] {
  if (hop.select !== 'sticky') return [];
  const ids = [...blocked.flatMap(({ memberId }) => memberId ?? []), ...(current.blockedIds ?? [])];
  return [...new Set(ids)].slice(0, Math.min(hop.members.length - 1, MAX_BLOCKED_MEMBERS));
}

function newExit(): Exit {
  return { key: `${RUN_ID}-${++exitCount}`, isRotated: true };
}

/** A named session changes its exit only by `tries`, or when it is asked to. */
function rotationOf(hop: Hop, { generation }: ExitScope): Rotation {
  return generation ? 'never' : hop.rotate;
}

/** Whether the exit lasts only as long as its client connection or its request. */
export function isShortLived(hop: Hop, scope: ExitScope): boolean {
  const rotation = rotationOf(hop, scope);
  return rotation === 'connection' || rotation === 'request';
}

/** The login to use for an exit, and which tunnels it may share. */
export function routeThrough(
  hop: Hop,
  member: EndProxy,
  exit: Exit,
  scope: ExitScope,
): Pick<Route, 'proxy' | 'exitKey' | 'isExitRetired'> {
  const { generation, vars } = scope;
  const proxy = withVars(withSession(member, exit.key), hop.vars, vars);
  if (generation)
    return {
      proxy,
      exitKey: `${exit.key}\n${generation.key}\n${hop.vars ? JSON.stringify(vars) : ''}`,
    };
  if (isShortLived(hop, scope)) {
    const { connection } = scope;
    const isExitRetired = (): boolean => hop.rotate === 'request' || connection.destroyed;
    return { proxy, exitKey: exit.key, isExitRetired };
  }
  // In a plain pool the member is the exit, and all who use it may share its tunnels.
  const hasOwnTunnels =
    hasSessionPlaceholder(member) || (exit.isRotated && hop.members.length === 1);
  return { proxy, exitKey: hasOwnTunnels ? exit.key : undefined };
}

function keyOf({ name }: Hop, { site }: ExitScope): string {
  return `${name}\n${site}`;
}
