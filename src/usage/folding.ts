// Keeps the stored totals bounded. Pure.
import type { Breakdown } from '../api/stats.js';
import { DAY_MS } from '../common/time.js';
import { BUDGET_PREFIX } from '../store/usage-totals.js';
import { breakdownKey, OTHER_HOSTS, splitKey } from './keys.js';
import { byCost } from './report.js';

const HOSTS_KEPT = 500;
/** Folding at every sync would never let a new host catch up with the old ones. */
const HOSTS_BEFORE_FOLDING = 750;
const BUDGET_HISTORY_MS = 63 * DAY_MS;

/** Which counters to merge or drop: those of the cheapest hosts, and of long-past budget periods. */
export function planFolds(
  counters: ReadonlyMap<string, number>,
  now: number,
): Map<string, string | null> {
  const folds = new Map<string, string | null>();
  const oldest = BUDGET_PREFIX + new Date(now - BUDGET_HISTORY_MS).toISOString().slice(0, 10);
  const keysByHost = new Map<string, string[]>();
  for (const key of counters.keys()) {
    if (key.startsWith(BUDGET_PREFIX) && key < oldest) folds.set(key, null);
    const [table, , host] = splitKey(key);
    if (table !== 'host' || host === OTHER_HOSTS) continue;
    keysByHost.set(host, [...(keysByHost.get(host) ?? []), key]);
  }
  if (keysByHost.size <= HOSTS_BEFORE_FOLDING) return folds;

  const weighed = [...keysByHost].map(([host, keys]) => {
    const value = (field: keyof Breakdown): number =>
      counters.get(breakdownKey('host', field, host)) ?? 0;
    return { keys, cost: value('cost'), paidBytes: value('paidBytes'), bytes: value('bytes') };
  });
  weighed.sort(byCost);
  for (const key of weighed.slice(HOSTS_KEPT).flatMap(({ keys }) => keys)) {
    folds.set(key, `host/${splitKey(key)[1]}/${OTHER_HOSTS}`);
  }
  return folds;
}
