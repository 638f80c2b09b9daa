import type { TrafficEntry } from '../api/traffic.js';

export const MAX_TRAFFIC_RECORDS = 1_000;
const MAX_URL_LENGTH = 2_048;

/** An entry whose time is not yet formatted: most are overwritten before anyone looks. */
export type TrafficRecord = Omit<TrafficEntry, 'id' | 'at'> & { readonly startedAt: number };

/** The most recent requests, in a ring. */
export class TrafficLog {
  private readonly ring: TrafficRecord[] = [];
  private lastId = 0;
  private readonly listeners = new Set<(entry: TrafficEntry) => void>();

  record(record: TrafficRecord): void {
    if (record.url.length > MAX_URL_LENGTH) {
      // A plain slice would keep the whole string alive.
      record.url = `${Buffer.from(record.url.slice(0, MAX_URL_LENGTH)).toString()}…`;
    }
    this.ring[this.lastId++ % MAX_TRAFFIC_RECORDS] = record;
    if (this.listeners.size === 0) return;
    const entry = toEntry(record, this.lastId);
    for (const listener of this.listeners) listener(entry);
  }

  /** Newest first. */
  recent(limit = MAX_TRAFFIC_RECORDS, session?: string): TrafficEntry[] {
    const entries: TrafficEntry[] = [];
    for (let age = 0; age < this.ring.length && entries.length < limit; age++) {
      const id = this.lastId - age;
      const record = this.ring[(id - 1) % MAX_TRAFFIC_RECORDS] as TrafficRecord;
      if (session === undefined || record.session === session) entries.push(toEntry(record, id));
    }
    return entries;
  }

  /** Returns an unsubscriber. */
  subscribe(listener: (entry: TrafficEntry) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }
}

function toEntry({ startedAt, ...rest }: TrafficRecord, id: number): TrafficEntry {
  return { id, at: new Date(startedAt).toISOString(), ...rest };
}
