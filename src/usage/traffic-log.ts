import type { EndedEntry, TrafficEntry } from '../api/traffic.js';
import { copyOf } from '../common/text.js';
import type { Attribution } from '../http/metering.js';
import { costOf } from './budgets.js';
import type { Usage } from './usage.js';

export const MAX_TRAFFIC_RECORDS = 1_000;
const MAX_URL_LENGTH = 2_048;
const SETTLE_MS = 250;
/** An upload, or a download that was cancelled, may go on for long after its request has ended. */
const MAX_SETTLE_ROUNDS = 40;

/** An entry whose time is not yet formatted: most are overwritten before anyone looks. */
export type TrafficRecord = Omit<TrafficEntry, 'id' | 'at'> & { readonly startedAt: number };

export interface LoggedRequest {
  readonly id: number;
  readonly record: TrafficRecord;
  readonly host: string;
  /** One for each of the record's attempts. */
  readonly attributions: readonly Attribution[];
  hasEnded: boolean;
}

/** A request that has ended, but whose bytes may still be arriving. */
interface Settling {
  readonly request: LoggedRequest;
  readonly wholeUrl: string;
  bytes: number | undefined;
  rounds: number;
}

type EndListener = (entry: EndedEntry, wholeUrl: string) => void;

/** The most recent requests, in a ring. Listeners hear of each at its head, or after its end. */
export class TrafficLog {
  private readonly ring: LoggedRequest[] = [];
  private lastId = 0;
  private readonly listeners = new Set<(entry: TrafficEntry) => void>();
  private readonly endListeners = new Set<EndListener>();
  private settling: Settling[] = [];
  private readonly timer = setInterval(() => this.reportEnds(isSettled), SETTLE_MS).unref();

  constructor(private readonly usage: Pick<Usage, 'settle' | 'finalize'>) {}

  record(record: TrafficRecord, host: string, attributions: readonly Attribution[]): LoggedRequest {
    if (record.url.length > MAX_URL_LENGTH) {
      record.url = `${copyOf(record.url.slice(0, MAX_URL_LENGTH))}…`;
    }
    const request = { id: this.lastId + 1, record, host, attributions, hasEnded: false };
    this.ring[this.lastId++ % MAX_TRAFFIC_RECORDS] = request;
    for (const listener of this.listeners) listener(toEntry(request));
    return request;
  }

  end(request: LoggedRequest, wholeUrl: string): void {
    request.hasEnded = true;
    if (this.endListeners.size === 0) return;
    this.settling.push({ request, wholeUrl, bytes: undefined, rounds: 0 });
  }

  /** Newest first. */
  recent(limit: number, matches: (request: LoggedRequest) => boolean): TrafficEntry[] {
    this.usage.settle();
    const entries: TrafficEntry[] = [];
    for (let age = 1; age <= this.ring.length && entries.length < limit; age++) {
      const request = this.ring[(this.lastId - age) % MAX_TRAFFIC_RECORDS] as LoggedRequest;
      if (!matches(request)) continue;
      entries.push(request.hasEnded ? toEndedEntry(request) : toEntry(request));
    }
    return entries;
  }

  /** Returns an unsubscriber. */
  subscribe(listener: (entry: TrafficEntry) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Returns an unsubscriber. */
  subscribeToEnds(listener: EndListener): () => void {
    this.endListeners.add(listener);
    return () => this.endListeners.delete(listener);
  }

  /** Reports every request that has ended, without waiting for further bytes. */
  close(): void {
    clearInterval(this.timer);
    this.reportEnds(() => true);
  }

  private reportEnds(isDue: (settling: Settling) => boolean): void {
    if (this.settling.length === 0) return;
    this.usage.settle();
    const ended = this.settling;
    this.settling = [];
    for (const settling of ended) {
      if (isDue(settling)) this.reportEnd(settling);
      else this.settling.push(settling);
    }
  }

  private reportEnd({ request, wholeUrl }: Settling): void {
    for (const attribution of request.attributions) this.usage.finalize(attribution);
    const entry = toEndedEntry(request);
    for (const listener of this.endListeners) listener(entry, wholeUrl);
  }
}

/** Counts a round, and says whether that has brought no bytes. */
function isSettled(settling: Settling): boolean {
  const before = settling.bytes;
  settling.bytes = settling.request.attributions.reduce((sum, { bytes }) => sum + bytes, 0);
  return settling.bytes === before || ++settling.rounds >= MAX_SETTLE_ROUNDS;
}

function toEntry({ id, record: { startedAt, ...rest } }: LoggedRequest): TrafficEntry {
  rest.client = rest.client?.replace(/^::ffff:(?=\d+\.)/, '');
  return { id, at: new Date(startedAt).toISOString(), ...rest };
}

/** It fills in the record's own attempts, as copying them would slow every line of the log. */
function toEndedEntry(request: LoggedRequest): EndedEntry {
  const entry = Object.assign(toEntry(request), { bytes: 0, paidBytes: 0, cost: 0 });
  for (const [index, attempt] of entry.attempts.entries()) {
    const { bytes = 0, isPaid = false, costPerGb = 0 } = request.attributions[index] ?? {};
    attempt.bytes = bytes;
    attempt.cost = costOf(bytes, costPerGb);
    entry.bytes += bytes;
    entry.cost += attempt.cost;
    if (isPaid) entry.paidBytes += bytes;
  }
  return entry;
}
