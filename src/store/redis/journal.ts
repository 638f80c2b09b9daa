import type { UsageBatch } from '../usage-totals.js';
import { RUN_TTL_MS } from './usage-scripts.js';

/** Five minutes of a busy daemon. */
const MAX_BATCHES = 600;
const MAX_COUNTERS = 50_000;
/** A batch that outlived the record of its run would look lost, and be counted again. */
const BATCH_TTL_MS = RUN_TTL_MS / 2;

/** This daemon's latest confirmed batches, which the copy that refills an emptied Redis may lack. */
export class Journal {
  private readonly entries: { batch: UsageBatch; at: number }[] = [];
  private counters = 0;

  constructor(private readonly now: () => number = Date.now) {}

  note({ sequence, add }: UsageBatch): void {
    if (sequence <= this.lastSequence()) return;
    // Rollups are planned anew from the totals, so they need no second run.
    this.entries.push({ batch: { sequence, add, rollup: new Map() }, at: this.now() });
    this.counters += add.size;
    this.trim();
  }

  /** Zero if there is no batch to send again. */
  lastSequence(): number {
    this.trim();
    return this.entries.at(-1)?.batch.sequence ?? 0;
  }

  batches(): UsageBatch[] {
    this.trim();
    return this.entries.map(({ batch }) => batch);
  }

  private trim(): void {
    while (this.isOverfull() || this.isOldestExpired()) {
      this.counters -= this.entries.shift()?.batch.add.size ?? 0;
    }
  }

  private isOverfull(): boolean {
    const { length } = this.entries;
    return length > MAX_BATCHES || (length > 1 && this.counters > MAX_COUNTERS);
  }

  private isOldestExpired(): boolean {
    const [oldest] = this.entries;
    return oldest !== undefined && this.now() - oldest.at > BATCH_TTL_MS;
  }
}
