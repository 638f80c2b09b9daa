// Keeps the stored totals bounded. Pure.
import type { Breakdown } from '../api/stats.js';
import { DAY_MS } from '../common/time.js';
import { BUDGET_PREFIX } from '../store/usage-totals.js';
import { breakdownCounterKey, OTHER_HOSTS, splitKey } from './keys.js';
import { byCost } from './report.js';

const MAX_HOSTS = 500;
/** Above MAX_HOSTS, so that a new host has time to overtake the old ones before a rollup. */
const ROLLUP_THRESHOLD = 750;
const BUDGET_HISTORY_MS = 63 * DAY_MS;

/** Which counters to merge or drop: those of the cheapest hosts, and of long-past budget periods. */
export function planRollups(
  counters: ReadonlyMap<string, number>,
  now: number,
): Map<string, string | null> {
  const rollups = new Map<string, string | null>();
  const oldest = BUDGET_PREFIX + new Date(now - BUDGET_HISTORY_MS).toISOString().slice(0, 10);
  const keysByHost = new Map<string, string[]>();
  for (const key of counters.keys()) {
    if (key.startsWith(BUDGET_PREFIX) && key < oldest) rollups.set(key, null);
    const [table, , host] = splitKey(key);
    if (table !== 'host' || host === OTHER_HOSTS) continue;
    keysByHost.set(host, [...(keysByHost.get(host) ?? []), key]);
  }
  if (keysByHost.size <= ROLLUP_THRESHOLD) return rollups;

  const weighed = [...keysByHost].map(([host, keys]) => {
    const value = (field: keyof Breakdown): number =>
      counters.get(breakdownCounterKey('host', field, host)) ?? 0;
    return { keys, cost: value('cost'), paidBytes: value('paidBytes'), bytes: value('bytes') };
  });
  weighed.sort(byCost);
  for (const key of weighed.slice(MAX_HOSTS).flatMap(({ keys }) => keys)) {
    rollups.set(key, `host/${splitKey(key)[1]}/${OTHER_HOSTS}`);
  }
  return rollups;
}
