import { isSameExit, type Exit } from '../exits.js';
import type { Position, VisitState } from '../visits.js';

/** A value and when it was set. Where daemons of a fleet differ, the later one holds. */
export interface Stamped<T> {
  readonly value: T;
  readonly at: number;
}

/** What ended the generation before, and a random name for this one. */
export interface Origin {
  readonly cause: 'rotated' | 'closed';
  readonly id: string;
  /** The exit that comes from the session's name has been left, so it may be a banned one. */
  readonly isRotated: boolean;
}

export type Place = Position | VisitState;

const PIN = 'pin ';
const LATEST = 'latest';
const EXIT = 'exit ';
const MEMBER = 'member ';
const VISIT = 'visit ';
const MAX_SHARED_VISITS = 32;
/** A visit that stays where it is is shared again this often, so that it idles out nowhere. */
export const REFRESH_MS = 5 * 60_000;

/**
 * Where a session's traffic leaves, from one rotation to the next. A request keeps the generation
 * that it began in, so one that ends late cannot bring the old exit back.
 */
export class Generation {
  readonly places = new Map<string, Stamped<Place>>();
  /** It has a change that the rest of the fleet has not been given. */
  isChanged = false;
  isOver = false;
  /** What the session's visits are kept under. */
  readonly key: string;
  readonly firstExit: Exit;

  constructor(
    name: string,
    readonly origin?: Stamped<Origin>,
  ) {
    const isRotated = origin?.value.isRotated ?? false;
    this.key = origin ? `${name}\n${origin.value.id}` : name;
    this.firstExit = { key: isRotated ? this.key : name, isRotated };
  }

  /** Where a pinned session's first page was served. More follow only if that hop has `onlyApplies`. */
  get pins(): Position[] {
    return this.newestFirst(PIN)
      .map(([, { value }]) => value)
      .reverse();
  }

  get latest(): Position | undefined {
    return this.places.get(LATEST)?.value;
  }

  exitOn(hop: string): Exit {
    return this.places.get(EXIT + hop)?.value.exit ?? this.firstExit;
  }

  keepExit(hop: string, exit: Exit): void {
    this.set(EXIT + hop, { hop, exit });
  }

  /** The member of a sticky pool that this exit was first given. A new member must not take it. */
  firstMemberOn(hop: string, { key }: Exit): string | undefined {
    const exit = this.places.get(MEMBER + hop)?.value.exit;
    return exit?.key === key ? exit.memberId : undefined;
  }

  noteFirstMember(hop: string, { key, isRotated }: Exit, memberId: string): void {
    this.set(MEMBER + hop, { hop, exit: { key, isRotated, memberId } });
  }

  pinTo(position: Position): void {
    if (!this.places.has(PIN + position.hop)) this.set(PIN + position.hop, position);
  }

  noteLatest(position: Position): void {
    if (!isSamePosition(this.latest, position)) this.set(LATEST, position);
  }

  shareVisit(visit: VisitState): void {
    const key = VISIT + visit.site;
    const known = this.places.get(key);
    const isSame = known && isSamePosition(known.value, visit);
    if (isSame && Date.now() - known.at < REFRESH_MS) return;
    this.set(key, visit);
    this.dropOldVisits();
  }

  /** Takes what is newer in another daemon's copy, and returns the visits among that. */
  merge(theirs: ReadonlyMap<string, Stamped<Place>>): Stamped<VisitState>[] {
    const newer = [...theirs].filter(([key, place]) => isLater(place, this.places.get(key)));
    for (const [key, place] of newer) this.places.set(key, place);
    this.dropOldVisits();
    this.isChanged ||= [...this.places].some(([key, place]) => isLater(place, theirs.get(key)));
    return newer.flatMap(([, { value, at }]) => ('site' in value ? [{ value, at }] : []));
  }

  private set(key: string, value: Place): void {
    this.places.set(key, stamped(value, this.places.get(key)));
    this.isChanged = true;
  }

  private dropOldVisits(): void {
    for (const [key] of this.newestFirst(VISIT).slice(MAX_SHARED_VISITS)) this.places.delete(key);
  }

  private newestFirst(kind: string): [string, Stamped<Place>][] {
    const places = [...this.places].filter(([key]) => key.startsWith(kind));
    return places.sort(([, a], [, b]) => (isLater(a, b) ? -1 : 1));
  }
}

/** Later than what it replaces, even if that was stamped by a clock that is ahead. */
export function stamped<T>(value: T, previous: Stamped<T> | undefined): Stamped<T> {
  return { value, at: Math.max(Date.now(), (previous?.at ?? 0) + 1) };
}

/** A tie goes by the values, so that every daemon settles on the same one. */
export function isLater<T>(one: Stamped<T> | undefined, other: Stamped<T> | undefined): boolean {
  if (!one || !other) return one !== undefined;
  if (one.at !== other.at) return one.at > other.at;
  return JSON.stringify(one.value) > JSON.stringify(other.value);
}

function isSamePosition(one: Position | undefined, other: Position): boolean {
  return one?.hop === other.hop && isSameExit(one.exit, other.exit);
}
