// Turns flat counters into what /api/stats and /api/stats/sites show. Pure.
import type { Breakdown, RouteStats, SiteHop, Sites, Stats } from '../api/stats.js';
import type { UsageTotals } from '../store/usage-totals.js';
import { splitKey, splitSiteRow, TOTALS } from './keys.js';

type Costs = Pick<Breakdown, 'cost' | 'paidBytes' | 'bytes'>;

const NO_ROUTE: RouteStats = { attempts: 0, backoffs: 0, bytesSent: 0, bytesReceived: 0, cost: 0 };
const NO_BREAKDOWN: Breakdown = { requests: 0, bytes: 0, paidBytes: 0, cost: 0, savedBytes: 0 };
const NO_SITE_HOP = { attempts: 0, delivered: 0, refused: 0, failed: 0, cost: 0 };

/** `hops` are the chain's, which are listed first and even if unused. */
export function report(
  { since, counters }: UsageTotals,
  hops: readonly { name: string; budget: RouteStats['budget'] }[],
): Stats {
  const routes = new Map<string, RouteStats>();
  for (const { name, budget } of hops) routes.set(name, { ...NO_ROUTE, ...(budget && { budget }) });
  const hosts = new Map<string, Breakdown>();
  const types = new Map<string, Breakdown>();
  const labels = new Map<string, Breakdown>();
  const breakdowns = new Map(Object.entries({ host: hosts, type: types, label: labels }));
  for (const [key, value] of counters) {
    const [table, field, row] = splitKey(key);
    if (table === 'route') routes.set(row, { ...(routes.get(row) ?? NO_ROUTE), [field]: value });
    const rows = breakdowns.get(table);
    rows?.set(row, { ...(rows.get(row) ?? NO_BREAKDOWN), [field]: value });
  }

  const total = (name: keyof typeof TOTALS): number => counters.get(TOTALS[name]) ?? 0;
  return {
    since,
    requests: total('requests'),
    backoffs: sum(routes, (route) => route.backoffs),
    blocked: total('blocked'),
    failed: total('failed'),
    saved: { bytes: sum(types, (type) => type.savedBytes), cost: total('savedCost') },
    spent: {
      bytes: sum(types, (type) => type.paidBytes),
      cost: sum(routes, (route) => route.cost),
    },
    cache: { hits: total('cacheHits'), bytes: total('cacheBytes') },
    routes: Object.fromEntries(routes),
    hosts: costliestFirst(hosts),
    resourceTypes: costliestFirst(types),
    labels: costliestFirst(labels),
  };
}

/** The costliest sites come first, and their hops are in the order of `chain`. */
export function reportSites({ counters }: UsageTotals, chain: readonly string[]): Sites {
  const hosts = new Map<string, Map<string, SiteHop>>();
  for (const [key, value] of counters) {
    const [table, field, row] = splitKey(key);
    if (table !== 'site') continue;
    const [host, name] = splitSiteRow(row);
    const hops = hosts.get(host) ?? new Map<string, SiteHop>();
    hops.set(name, { name, ...(hops.get(name) ?? NO_SITE_HOP), [field]: value });
    hosts.set(host, hops);
  }

  const place = ({ name }: SiteHop): number =>
    chain.includes(name) ? chain.indexOf(name) : chain.length;
  const sites = [...hosts].map(([host, hops]) => ({
    site: { host, hops: [...hops.values()].sort((a, b) => place(a) - place(b)) },
    cost: sum(hops, (hop) => hop.cost),
    attempts: sum(hops, (hop) => hop.attempts),
  }));
  sites.sort((a, b) => b.cost - a.cost || b.attempts - a.attempts);
  return { sites: sites.map(({ site }) => site) };
}

function sum<T>(rows: ReadonlyMap<string, T>, read: (row: T) => number): number {
  return [...rows.values()].reduce((total, row) => total + read(row), 0);
}

function costliestFirst(rows: ReadonlyMap<string, Breakdown>): Record<string, Breakdown> {
  return Object.fromEntries([...rows].sort(([, a], [, b]) => byCost(a, b)));
}

/** Costliest first. Bytes decide where no hop has a price. */
export function byCost(a: Costs, b: Costs): number {
  return b.cost - a.cost || b.paidBytes - a.paidBytes || b.bytes - a.bytes;
}
