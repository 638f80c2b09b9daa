/** Sums by key. A key reads `table/field/row`, such as `route/bytesSent/datacenter`. */
export type Counters = Map<string, number>;

export interface UsageTotals {
  /** When counting began, as an ISO date. */
  readonly since: string;
  readonly counters: ReadonlyMap<string, number>;
}

export interface UsageBatch {
  /** Rises by one with each batch of a daemon's run. */
  readonly sequence: number;
  readonly add: ReadonlyMap<string, number>;
  /** After adding: counters to merge into another, or with `null` to drop. This bounds the totals. */
  readonly rollup: ReadonlyMap<string, string | null>;
}

/** Keys that start so count against budgets, and outlast a reset. */
export const BUDGET_PREFIX = 'budget/';

export function addTo(counters: Counters, key: string, amount: number): void {
  if (amount !== 0) counters.set(key, (counters.get(key) ?? 0) + amount);
}

export function withBatch(totals: UsageTotals, { add, rollup }: UsageBatch): UsageTotals {
  const counters = new Map(totals.counters);
  for (const [key, amount] of add) addTo(counters, key, amount);
  for (const [from, into] of rollup) {
    if (into !== null) addTo(counters, into, counters.get(from) ?? 0);
    counters.delete(from);
  }
  return { since: totals.since, counters };
}

export function afterReset({ counters }: Pick<UsageTotals, 'counters'>): UsageTotals {
  const kept = [...counters].filter(([key]) => key.startsWith(BUDGET_PREFIX));
  return { since: new Date().toISOString(), counters: new Map(kept) };
}
