import { Mutex } from '../common/mutex.js';
import type { Store } from '../store/store.js';
import { addTo, type Counters, type UsageBatch, type UsageTotals } from '../store/usage-totals.js';
import { OTHER } from './keys.js';
import { planRollups } from './rollup.js';

/** Reached only while the store is unreachable, or in a burst of new hosts or labels. */
const MAX_PENDING_ROWS = 5_000;

/** These have few rows. */
const OWN_TABLES = /^(?:total|route|type)\//;

/** The store's totals, plus what this daemon has counted and the store has not yet confirmed. */
export class UsageCounters {
  readonly own = { since: new Date().toISOString(), counters: new Map<string, number>() };
  private confirmed: UsageTotals = { since: new Date().toISOString(), counters: new Map() };
  /** The totals for which rollups were last planned. */
  private planned: UsageTotals | undefined;
  private sending: UsageBatch | undefined;
  private pending: Counters = new Map();
  private readonly pendingRows = { host: new Set<string>(), label: new Set<string>() };
  private sequence = 0;
  private readonly syncs = new Mutex();

  constructor(private readonly store: Store) {}

  add(key: string, amount: number): void {
    addTo(this.pending, key, amount);
    if (OWN_TABLES.test(key)) addTo(this.own.counters, key, amount);
  }

  /** The row under which to count a host or a label. */
  rowFor(name: string, kind: 'host' | 'label' = 'host'): string {
    const rows = this.pendingRows[kind];
    if (rows.size < MAX_PENDING_ROWS) rows.add(name);
    return rows.has(name) ? name : OTHER;
  }

  get(key: string): number {
    const unconfirmed = (this.sending?.add.get(key) ?? 0) + (this.pending.get(key) ?? 0);
    return (this.confirmed.counters.get(key) ?? 0) + unconfirmed;
  }

  totals(): UsageTotals {
    return this.withUnconfirmed(new Map(this.confirmed.counters));
  }

  /** What the store does not have yet. */
  unsaved(): UsageTotals {
    return this.withUnconfirmed(new Map());
  }

  /** Hands everything to the store. What fails to get there is held for the next time. */
  sync(): Promise<void> {
    return this.syncs.run(() => this.sendAll());
  }

  reset(): Promise<void> {
    return this.syncs.run(async () => {
      await this.sendAll();
      this.confirmed = await this.store.resetUsage();
    });
  }

  private withUnconfirmed(counters: Map<string, number>): UsageTotals {
    for (const [key, amount] of this.sending?.add ?? []) addTo(counters, key, amount);
    for (const [key, amount] of this.pending) addTo(counters, key, amount);
    return { since: this.confirmed.since, counters };
  }

  private async sendAll(): Promise<void> {
    if (this.sending) await this.send(this.sending);
    const batch = { sequence: ++this.sequence, add: this.pending, rollup: this.nextRollups() };
    this.pending = new Map();
    for (const rows of Object.values(this.pendingRows)) rows.clear();
    await this.send(batch);
  }

  /** Planning reads every counter, which an idle daemon need not do twice a second. */
  private nextRollups(): UsageBatch['rollup'] {
    if (this.planned === this.confirmed) return new Map();
    this.planned = this.confirmed;
    return planRollups(this.confirmed.counters, Date.now());
  }

  private async send(batch: UsageBatch): Promise<void> {
    this.sending = batch;
    this.confirmed = await this.store.syncUsage(batch);
    this.sending = undefined;
  }
}
