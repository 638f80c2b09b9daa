import { randomBytes } from 'node:crypto';
import type { Spending } from '../../http/metering.js';
import type { Vars } from '../../rules/login-vars.js';
import type { VisitState } from '../visits.js';
import {
  Generation,
  isLater,
  REFRESH_MS,
  stamped,
  type Origin,
  type Place,
  type Stamped,
} from './generation.js';

export interface SessionSettings {
  readonly vars: Vars;
  readonly pinned: boolean;
}

/** What a fleet shares of a session, as JSON in Redis. */
export interface SharedSession {
  readonly usedAt: number;
  readonly settings?: Stamped<SessionSettings> | undefined;
  readonly origin?: Stamped<Origin> | undefined;
  readonly places: [key: string, place: Stamped<Place>][];
}

const DEFAULT_SETTINGS: SessionSettings = { vars: {}, pinned: false };

/** A named session: its settings, where its traffic leaves, and what it has cost on this daemon. */
export class Session {
  generation: Generation;
  requests = 0;
  spending: Spending = { paidBytes: 0, cost: 0 };
  usedAt = 0;
  private stampedSettings: Stamped<SessionSettings> | undefined;
  /** The `usedAt` that the fleet last heard of. */
  private sharedUsedAt = 0;

  constructor(readonly name: string) {
    this.generation = new Generation(name);
  }

  get settings(): SessionSettings {
    return this.stampedSettings?.value ?? DEFAULT_SETTINGS;
  }

  /** A closed session is remembered, so that its name does not get its old visits back. */
  get isClosed(): boolean {
    return isClosed(this.generation.origin, this.usedAt);
  }

  get needsSharing(): boolean {
    return this.generation.isChanged || this.usedAt - this.sharedUsedAt > REFRESH_MS;
  }

  touch(): void {
    if (this.isClosed) this.generation.isChanged = true;
    this.usedAt = Math.max(Date.now(), this.usedAt, (this.generation.origin?.at ?? 0) + 1);
  }

  configure(settings: SessionSettings): void {
    this.stampedSettings = stamped(settings, this.stampedSettings);
    this.generation.isChanged = true;
  }

  rotate(): void {
    this.begin(this.nextOrigin('rotated'));
    this.generation.isChanged = true;
  }

  close(): void {
    const origin = this.nextOrigin('closed');
    this.begin({ ...origin, at: Math.max(origin.at, this.usedAt) });
    this.configure(DEFAULT_SETTINGS);
  }

  /** Counts as shared from here on. */
  takeShared(): SharedSession {
    const { usedAt, generation } = this;
    this.sharedUsedAt = usedAt;
    generation.isChanged = false;
    const { origin, places } = generation;
    return { usedAt, settings: this.stampedSettings, origin, places: [...places] };
  }

  /** Takes what is newer in another daemon's copy, and returns the visits among that. */
  merge({ usedAt, settings, origin, places }: SharedSession): Stamped<VisitState>[] {
    this.usedAt = Math.max(this.usedAt, usedAt);
    this.sharedUsedAt = Math.max(this.sharedUsedAt, usedAt);
    if (origin && isLater(origin, this.generation.origin)) this.begin(origin);
    if (isLater(settings, this.stampedSettings)) this.stampedSettings = settings;

    const { generation } = this;
    const isOld = isLater(generation.origin, origin);
    // Their copy has taken the place of ours in Redis, so whatever it lacks must be shared again.
    const isReopened = isClosed(origin, usedAt) && !this.isClosed;
    generation.isChanged ||= isOld || isReopened || isLater(this.stampedSettings, settings);
    return isOld ? [] : generation.merge(new Map(places));
  }

  private nextOrigin(cause: Origin['cause']): Stamped<Origin> {
    const { origin, firstExit } = this.generation;
    const isRotated = cause === 'rotated' || firstExit.isRotated;
    return stamped({ cause, id: randomBytes(8).toString('hex'), isRotated }, origin);
  }

  private begin(origin: Stamped<Origin>): void {
    this.generation.isOver = true;
    this.generation = new Generation(this.name, origin);
    if (origin.value.cause !== 'closed') return;
    this.requests = 0;
    this.spending = { paidBytes: 0, cost: 0 };
  }
}

function isClosed(origin: Stamped<Origin> | undefined, usedAt: number): boolean {
  return origin?.value.cause === 'closed' && usedAt <= origin.at;
}
