// Shares sessions among daemons. Each part of a session is stamped, and the later stamp holds.
import { toShared, type Visit } from '../chain/visit/visit.js';
import type { Fact } from '../chain/visit/visitor.js';
import { DAY_MS } from '../common/time.js';
import type { Store } from '../store/store.js';
import { factOf, PIN, placesOf, VISIT, type Place } from './places.js';
import type { SessionRegistry } from './registry.js';
import {
  DEFAULT_SETTINGS,
  type Restart,
  type Session,
  type SessionObserver,
  type SessionSettings,
} from './session.js';

const MAX_SHARED_AT_ONCE = 2_000;
const MAX_SHARED_VISITS = 32;
/** What stays the same is shared again this often, so that it idles out nowhere. */
const REFRESH_MS = 5 * 60_000;
/** How long another daemon may be using a session before this one hears of it. */
export const USE_UNHEARD_MS = 2 * REFRESH_MS;
/** A close is stamped this far ahead, so that it outranks what others do before they hear of it. */
const CLOSE_LEAD_MS = 2_000;

interface Stamped<T> {
  readonly value: T;
  readonly at: number;
}

type Field = keyof SessionSettings;
const FIELDS = Object.keys(DEFAULT_SETTINGS) as Field[];

interface StampedSettings extends Stamped<SessionSettings> {
  /** When each field was set. Version 0.2.0 sets them all at once, and leaves this out. */
  readonly fieldsAt?: Partial<Record<Field, number>>;
}

interface StampedRestart extends Stamped<Restart> {
  /** The time of a close, without the lead that `at` has. Version 0.2.0 has neither. */
  readonly closedAt?: number;
}

/** A session as JSON in Redis. */
interface SharedSession {
  readonly usedAt: number;
  readonly settings?: StampedSettings | undefined;
  /** The latest rotation or close. */
  readonly origin?: StampedRestart | undefined;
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
    const batch = replicas.filter((one) => one.needsSharing()).slice(0, MAX_SHARED_AT_ONCE);
    const ours = new Map(batch.map((one) => [one.session.name, JSON.stringify(one.takeShared())]));
    const { changes, wasLost } = await this.store.syncSessions(ours).catch((error: unknown) => {
      for (const replica of batch) replica.isChanged = true;
      throw error;
    });
    // Redis keeps a session for a day, so older ones are not missed.
    const lost = wasLost ? replicas.filter((one) => Date.now() - one.activeAt < DAY_MS) : [];
    for (const replica of lost) replica.isChanged = true;
    for (const [name, text] of changes) {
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
  private settings: StampedSettings | undefined;
  private origin: StampedRestart | undefined;
  private readonly places = new Map<string, Stamped<Place>>();
  /** Those used since the last sync, oldest first. Comparing them waits, to keep requests cheap. */
  private readonly usedVisits = new Map<string, Visit>();
  /** The `usedAt` that the fleet last heard of. */
  private sharedUsedAt = 0;

  constructor(readonly session: Session) {
    session.observeWith(this);
  }

  get activeAt(): number {
    return Math.max(this.session.usedAt, this.origin?.at ?? 0);
  }

  needsSharing(): boolean {
    this.stampVisits();
    return this.isChanged || this.usedAt - this.sharedUsedAt > REFRESH_MS;
  }

  onSettings(changed: Partial<SessionSettings>): void {
    const { value, at } = stamped(this.session.settings, this.settings);
    const stamps = FIELDS.map((field) => [
      field,
      field in changed ? at : stampOf(this.settings, field),
    ]);
    this.settings = { value, at, fieldsAt: Object.fromEntries(stamps) as Record<Field, number> };
    this.isChanged = true;
  }

  onRestart(restart: Restart): void {
    const now = Date.now();
    this.begin(
      restart.cause === 'closed'
        ? { ...stamped(restart, this.origin, now + CLOSE_LEAD_MS), closedAt: now }
        : stamped(restart, this.origin),
    );
    this.isChanged = true;
  }

  onReopen(): void {
    this.isChanged = true;
  }

  onFact(fact: Fact): void {
    for (const [key, place] of placesOf(fact, this.places.keys())) {
      if (fact.kind !== 'pins' || !this.has(key, place)) this.set(key, place, Date.now());
    }
  }

  onVisit(visit: Visit): void {
    const { usedVisits } = this;
    usedVisits.delete(visit.site);
    usedVisits.set(visit.site, visit);
    const [oldest = ''] = usedVisits.keys();
    if (usedVisits.size > MAX_SHARED_VISITS) usedVisits.delete(oldest);
  }

  /** Counts as shared from here on. */
  takeShared(): SharedSession {
    const { usedAt, settings, origin, places } = this;
    this.sharedUsedAt = usedAt;
    this.isChanged = false;
    return { usedAt, settings, origin, places: [...places] };
  }

  /** Takes what is newer in another daemon's copy, which has taken the place of ours in Redis. */
  merge({ usedAt, settings, origin, places }: SharedSession): void {
    const { session } = this;
    this.stampVisits();
    if (origin && isLater(origin, this.origin)) {
      this.begin(origin);
      session.apply(origin.value);
      // Unlike mere use, opening the name after its close is meant, also before the news has come.
      if (session.isClosed && session.openedAt > (origin.closedAt ?? origin.at)) session.touch();
    }
    this.settings = mergeSettings(this.settings, settings);
    session.settings = { ...DEFAULT_SETTINGS, ...this.settings?.value };
    this.isChanged ||= isLater(this.settings, settings);
    // Use by a daemon that had not heard of a close does not open the session again.
    if (isLater(this.origin, origin)) return void (this.isChanged = true);

    const isClosedThere = origin?.value.cause === 'closed' && usedAt <= origin.at;
    session.isClosed &&= isClosedThere;
    this.isChanged ||= isClosedThere && !session.isClosed;
    session.usedAt = Math.max(session.usedAt, usedAt);
    this.sharedUsedAt = Math.max(this.sharedUsedAt, usedAt);
    this.mergePlaces(new Map(places));
  }

  /** In Redis, a session is closed if it has not been used since its close. */
  private get usedAt(): number {
    const { session, origin } = this;
    if (origin?.value.cause !== 'closed') return session.usedAt;
    return session.isClosed ? origin.at : Math.max(session.usedAt, origin.at + 1);
  }

  private begin(origin: StampedRestart): void {
    this.origin = origin;
    this.places.clear();
    this.usedVisits.clear();
  }

  private has(key: string, place: Place): boolean {
    return JSON.stringify(this.places.get(key)?.value) === JSON.stringify(place);
  }

  private set(key: string, place: Place, at: number): void {
    this.places.set(key, stamped(place, this.places.get(key), at));
    this.isChanged = true;
  }

  private stampVisits(): void {
    if (this.usedVisits.size === 0) return;
    for (const visit of this.usedVisits.values()) {
      const [key, place] = [VISIT + visit.site, toShared(visit)];
      const isFresh = visit.usedAt - (this.places.get(key)?.at ?? 0) < REFRESH_MS;
      if (!isFresh || !this.has(key, place)) this.set(key, place, visit.usedAt);
    }
    this.usedVisits.clear();
    this.dropOldVisits();
  }

  private mergePlaces(theirs: ReadonlyMap<string, Stamped<Place>>): void {
    const { visitor } = this.session;
    for (const [key, place] of theirs) {
      if (!isLater(place, this.places.get(key))) continue;
      this.places.set(key, place);
      const fact = factOf(key, place.value);
      if (fact) visitor.apply(fact);
      else if ('site' in place.value) visitor.applyVisit(place.value, place.at);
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

/** Field by field, so that `vars` set at one daemon and `pinned` at another both hold. */
function mergeSettings(
  ours: StampedSettings | undefined,
  theirs: StampedSettings | undefined,
): StampedSettings | undefined {
  if (!ours || !theirs) return ours ?? theirs;
  const [later, earlier] = isLater(theirs, ours) ? [theirs, ours] : [ours, theirs];
  const fieldOf = (settings: StampedSettings, field: Field): Stamped<unknown> => ({
    value: settings.value[field],
    at: stampOf(settings, field),
  });
  const missed = FIELDS.filter((field) => isLater(fieldOf(earlier, field), fieldOf(later, field)));
  if (missed.length === 0) return later;

  const value = { ...later.value };
  const fieldsAt: StampedSettings['fieldsAt'] = {};
  for (const field of FIELDS) {
    const source = missed.includes(field) ? earlier : later;
    Object.assign(value, { [field]: source.value[field] });
    fieldsAt[field] = stampOf(source, field);
  }
  // Later than both, so that a daemon that compares settings whole takes it too.
  return { value, at: later.at + 1, fieldsAt };
}

function stampOf(settings: StampedSettings | undefined, field: Field): number {
  // An earlier release knows fewer fields.
  if (settings?.value[field] === undefined) return 0;
  return settings.fieldsAt ? (settings.fieldsAt[field] ?? 0) : settings.at;
}

/** Later than what it replaces, even if that was stamped by a clock that is ahead. */
function stamped<T>(value: T, previous: Stamped<T> | undefined, at = Date.now()): Stamped<T> {
  return { value, at: Math.max(at, (previous?.at ?? 0) + 1) };
}

/** A tie goes by the values, so that every daemon settles on the same one. */
function isLater<T>(one: Stamped<T> | undefined, other: Stamped<T> | undefined): boolean {
  if (!one || !other) return one !== undefined;
  if (one.at !== other.at) return one.at > other.at;
  return JSON.stringify(one) > JSON.stringify(other);
}
