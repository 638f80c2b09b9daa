// The names of the counters. They are stored, so they are part of the usage format.
import type { Breakdown, RouteStats, SiteHop } from '../api/stats.js';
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

/** Tables with a row for each host or label. Their cheapest rows are added up under OTHER. */
export const BOUNDED_TABLES = ['host', 'site', 'label'] as const;
export type BoundedTable = (typeof BOUNDED_TABLES)[number];
export const OTHER = '(other)';

export function routeCounterKey(field: Exclude<keyof RouteStats, 'budget'>, route: string): string {
  return `route/${field}/${route}`;
}

export function breakdownCounterKey(
  table: 'host' | 'type' | 'label',
  field: keyof Breakdown,
  row: string,
): string {
  return `${table}/${field}/${row}`;
}

export function siteCounterKey(
  field: Exclude<keyof SiteHop, 'name'>,
  host: string,
  route: string,
): string {
  return `site/${field}/${host}/${route}`;
}

/** A host has no slash, and a route may. */
export function splitSiteRow(row: string): [host: string, route: string] {
  const slash = row.indexOf('/');
  return [row.slice(0, slash), row.slice(slash + 1)];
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
