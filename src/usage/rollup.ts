// Keeps the stored totals bounded. Pure.
import { DAY_MS } from '../common/time.js';
import { BUDGET_PREFIX } from '../store/usage-totals.js';
import { BOUNDED_TABLES, OTHER, splitKey, splitSiteRow, type BoundedTable } from './keys.js';
import { byCost } from './report.js';

const MAX_ROWS = 500;
/** Above MAX_ROWS, so that a new row has time to overtake the old ones before a rollup. */
const ROLLUP_THRESHOLD = 750;
const BUDGET_HISTORY_MS = 63 * DAY_MS;

/** The counters of one host or label. */
interface Row {
  readonly keys: string[];
  cost: number;
  paidBytes: number;
  bytes: number;
  attempts: number;
}

const WEIGHTS = ['cost', 'paidBytes', 'bytes', 'attempts'] as const;

/** Which counters to merge or drop: those of the cheapest rows, and of long-past budget periods. */
export function planRollups(
  counters: ReadonlyMap<string, number>,
  now: number,
): Map<string, string | null> {
  const rollups = new Map<string, string | null>();
  const oldest = BUDGET_PREFIX + new Date(now - BUDGET_HISTORY_MS).toISOString().slice(0, 10);
  for (const key of counters.keys()) {
    if (key.startsWith(BUDGET_PREFIX) && key < oldest) rollups.set(key, null);
  }
  for (const table of BOUNDED_TABLES) {
    const rows = rowsOf(table, counters);
    if (rows.length <= ROLLUP_THRESHOLD) continue;
    rows.sort((a, b) => byCost(a, b) || b.attempts - a.attempts);
    for (const key of rows.slice(MAX_ROWS).flatMap(({ keys }) => keys)) {
      rollups.set(key, asOther(key));
    }
  }
  return rollups;
}

function rowsOf(table: BoundedTable, counters: ReadonlyMap<string, number>): Row[] {
  const rows = new Map<string, Row>();
  for (const [key, value] of counters) {
    if (!key.startsWith(`${table}/`)) continue;
    const [, field, rest] = splitKey(key);
    const name = table === 'site' ? splitSiteRow(rest)[0] : rest;
    const row = rows.get(name) ?? { keys: [], cost: 0, paidBytes: 0, bytes: 0, attempts: 0 };
    rows.set(name, row);
    row.keys.push(key);
    for (const weight of WEIGHTS) if (weight === field) row[weight] += value;
  }
  rows.delete(OTHER);
  return [...rows.values()];
}

function asOther(key: string): string {
  const [table, field, row] = splitKey(key);
  const other = `${table}/${field}/${OTHER}`;
  return table === 'site' ? `${other}/${splitSiteRow(row)[1]}` : other;
}
