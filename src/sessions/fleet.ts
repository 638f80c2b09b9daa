// Shares sessions among daemons. Each part of a session is stamped, and the later stamp holds.
import { isSamePosition } from '../chain/visit/exit.js';
import type { Fact } from '../chain/visit/visitor.js';
import type { Store } from '../store/store.js';
import { factOf, PIN, placesOf, VISIT, type Place } from './places.js';
import type { SessionRegistry } from './registry.js';
import type { Restart, Session, SessionObserver, SessionSettings } from './session.js';

const MAX_SHARED_AT_ONCE = 2_000;
const MAX_SHARED_VISITS = 32;
/** What stays the same is shared again this often, so that it idles out nowhere. */
const REFRESH_MS = 5 * 60_000;

interface Stamped<T> {
  readonly value: T;
  readonly at: number;
}

/** A session as JSON in Redis. */
interface SharedSession {
  readonly usedAt: number;
  readonly settings?: Stamped<SessionSettings> | undefined;
  /** The latest rotation or close. */
  readonly origin?: Stamped<Restart> | undefined;
  readonly places: [key: string, place: Stamped<Place>][];
}

export class Fleet {
  private readonly replicas = new WeakMap<Session, Replica>();

  /** @param onRestart Called when another daemon has rotated or closed a session. */
  constructor(
    private readonly registry: SessionRegistry,
    private readonly store: Pick<Store, 'syncSessions'>,
    private readonly onRestart: (session: Session) => void,
  ) {
    registry.onCreate = (session) => this.replicas.set(session, new Replica(session));
  }

  async sync(): Promise<void> {
    const replicas = this.registry.all().flatMap((session) => this.replicas.get(session) ?? []);
    const batch = replicas.filter((one) => one.needsSharing).slice(0, MAX_SHARED_AT_ONCE);
    const ours = new Map(batch.map((one) => [one.session.name, JSON.stringify(one.takeShared())]));
    const theirs = await this.store.syncSessions(ours).catch((error: unknown) => {
      for (const replica of batch) replica.isChanged = true;
      throw error;
    });
    for (const [name, text] of theirs) {
      const session = this.registry.obtain(name);
      const { visitor } = session;
      this.replicas.get(session)?.merge(JSON.parse(text) as SharedSession);
      if (session.visitor !== visitor) this.onRestart(session);
    }
  }
}

/** This daemon's stamped copy of one session. */
class Replica implements SessionObserver {
  /** It has a change that the rest of the fleet has not been given. */
  isChanged = false;
  private settings: Stamped<SessionSettings> | undefined;
  private origin: Stamped<Restart> | undefined;
  private readonly places = new Map<string, Stamped<Place>>();
  /** The `usedAt` that the fleet last heard of. */
  private sharedUsedAt = 0;

  constructor(readonly session: Session) {
    session.observeWith(this);
  }

  get needsSharing(): boolean {
    return this.isChanged || this.session.usedAt - this.sharedUsedAt > REFRESH_MS;
  }

  onSettings(): void {
    this.settings = stamped(this.session.settings, this.settings);
    this.isChanged = true;
  }

  onRestart(restart: Restart): void {
    const { at } = stamped(restart, this.origin);
    this.origin = { value: restart, at: Math.max(at, this.session.usedAt) };
    this.places.clear();
    this.isChanged = true;
  }

  onReopen(): void {
    this.session.usedAt = Math.max(this.session.usedAt, (this.origin?.at ?? 0) + 1);
    this.isChanged = true;
  }

  onFact(fact: Fact): void {
    for (const [key, place] of placesOf(fact)) {
      const known = this.places.get(key);
      const mayStand = fact.kind === 'visit' || fact.kind === 'pins';
      const isFresh = known && (fact.kind === 'pins' || Date.now() - known.at < REFRESH_MS);
      if (mayStand && isFresh && isSamePosition(known.value, place)) continue;
      this.places.set(key, stamped(place, known));
      this.isChanged = true;
      this.dropOldVisits();
    }
  }

  /** Counts as shared from here on. */
  takeShared(): SharedSession {
    const { settings, origin, places } = this;
    this.sharedUsedAt = this.session.usedAt;
    this.isChanged = false;
    return { usedAt: this.sharedUsedAt, settings, origin, places: [...places] };
  }

  /** Takes what is newer in another daemon's copy. */
  merge({ usedAt, settings, origin, places }: SharedSession): void {
    const { session } = this;
    session.usedAt = Math.max(session.usedAt, usedAt);
    this.sharedUsedAt = Math.max(this.sharedUsedAt, usedAt);
    if (origin && isLater(origin, this.origin)) {
      this.origin = origin;
      this.places.clear();
      session.apply(origin.value);
    }
    session.isClosed = isClosed(this.origin, session.usedAt);
    if (settings && isLater(settings, this.settings)) {
      this.settings = settings;
      session.settings = settings.value;
    }

    const isOld = isLater(this.origin, origin);
    // Their copy has taken the place of ours in Redis, so whatever it lacks must be shared again.
    const isReopened = isClosed(origin, usedAt) && !session.isClosed;
    this.isChanged ||= isOld || isReopened || isLater(this.settings, settings);
    if (!isOld) this.mergePlaces(new Map(places));
  }

  private mergePlaces(theirs: ReadonlyMap<string, Stamped<Place>>): void {
    const { visitor } = this.session;
    for (const [key, place] of theirs) {
      if (!isLater(place, this.places.get(key))) continue;
      this.places.set(key, place);
      const fact = factOf(key, place.value, place.at);
      if (fact) visitor.apply(fact);
    }
    const pins = this.newestFirst(PIN).map(([, { value }]) => value);
    visitor.apply({ kind: 'pins', pins: pins.reverse() });
    this.dropOldVisits();
    this.isChanged ||= [...this.places].some(([key, place]) => isLater(place, theirs.get(key)));
  }

  private dropOldVisits(): void {
    for (const [key] of this.newestFirst(VISIT).slice(MAX_SHARED_VISITS)) this.places.delete(key);
  }

  private newestFirst(prefix: string): [string, Stamped<Place>][] {
    const places = [...this.places].filter(([key]) => key.startsWith(prefix));
    return places.sort(([, a], [, b]) => (isLater(a, b) ? -1 : 1));
  }
}

function isClosed(origin: Stamped<Restart> | undefined, usedAt: number): boolean {
  return origin?.value.cause === 'closed' && usedAt <= origin.at;
}

/** Later than what it replaces, even if that was stamped by a clock that is ahead. */
function stamped<T>(value: T, previous: Stamped<T> | undefined): Stamped<T> {
  return { value, at: Math.max(Date.now(), (previous?.at ?? 0) + 1) };
}

/** A tie goes by the values, so that every daemon settles on the same one. */
function isLater<T>(one: Stamped<T> | undefined, other: Stamped<T> | undefined): boolean {
  if (!one || !other) return one !== undefined;
  if (one.at !== other.at) return one.at > other.at;
  return JSON.stringify(one.value) > JSON.stringify(other.value);
}
