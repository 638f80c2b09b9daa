import type { TrafficEntry } from '../api/traffic.js';

export const TRAFFIC_KEPT = 1_000;
const LONGEST_URL = 2_048;

/** An entry whose time is not yet formatted: most are overwritten before anyone looks. */
export type Sighting = Omit<TrafficEntry, 'id' | 'at'> & { readonly startedAt: number };

/** The most recent requests, in a ring. */
export class TrafficLog {
  private readonly ring: Sighting[] = [];
  private lastId = 0;
  private readonly listeners = new Set<(entry: TrafficEntry) => void>();

  record(sighting: Sighting): void {
    if (sighting.url.length > LONGEST_URL) {
      // A plain slice would keep the whole string alive.
      sighting.url = `${Buffer.from(sighting.url.slice(0, LONGEST_URL)).toString()}…`;
    }
    this.ring[this.lastId++ % TRAFFIC_KEPT] = sighting;
    if (this.listeners.size === 0) return;
    const entry = toEntry(sighting, this.lastId);
    for (const listener of this.listeners) listener(entry);
  }

  /** Newest first. */
  recent(limit = TRAFFIC_KEPT): TrafficEntry[] {
    return Array.from({ length: Math.min(limit, this.ring.length) }, (_, age) => {
      const id = this.lastId - age;
      return toEntry(this.ring[(id - 1) % TRAFFIC_KEPT] as Sighting, id);
    });
  }

  /** Returns an unsubscriber. */
  subscribe(listener: (entry: TrafficEntry) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }
}

function toEntry({ startedAt, ...rest }: Sighting, id: number): TrafficEntry {
  return { id, at: new Date(startedAt).toISOString(), ...rest };
}
