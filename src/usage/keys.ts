// The names of the counters. They are stored, so they are part of the usage format.
import type { Breakdown, RouteStats } from '../api/stats.js';
import type { Budget } from '../rules/schema.js';
import { BUDGET_PREFIX } from '../store/usage-totals.js';

export const TOTALS = {
  requests: 'total/requests/',
  blocked: 'total/blocked/',
  failed: 'total/failed/',
  savedCost: 'total/savedCost/',
  cacheHits: 'total/cacheHits/',
  cacheBytes: 'total/cacheBytes/',
} as const;

export const OTHER_HOSTS = '(other)';

export function routeCounterKey(field: Exclude<keyof RouteStats, 'budget'>, route: string): string {
  return `route/${field}/${route}`;
}

export function breakdownCounterKey(
  table: 'host' | 'type',
  field: keyof Breakdown,
  row: string,
): string {
  return `${table}/${field}/${row}`;
}

/** The start of the keys that count against budgets in the UTC day or month of `date`. */
export function periodPrefix(per: Budget['per'], date: Date): string {
  return `${BUDGET_PREFIX}${date.toISOString().slice(0, per === 'day' ? 10 : 7)}/`;
}

/** A row may hold slashes of its own. */
export function splitKey(key: string): [table: string, field: string, row: string] {
  const [table = '', field = ''] = key.split('/', 2);
  return [table, field, key.slice(table.length + field.length + 2)];
}
