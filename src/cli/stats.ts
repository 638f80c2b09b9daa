import type { Breakdown, RouteStats, Sites, Stats } from '../api/stats.js';
import type { Options } from '../options/flags.js';
import { byCost } from '../usage/report.js';
import { runningDaemon } from './find-daemon.js';
import { count, money, printableJson, size, table } from './format.js';

const ROWS_SHOWN = 10;

export async function stats(options: Options, { json }: { json?: boolean }): Promise<void> {
  const client = runningDaemon(options);
  const report = await client.stats();
  if (json) return console.log(printableJson(report));
  // A daemon of an earlier release has neither labels nor sites.
  const sites = report.labels ? await client.sites() : [];
  console.log(describe(report, sites));
}

function describe(report: Stats, sites: Sites['sites']): string {
  const { since, requests, backoffs, blocked, failed, saved, spent, cache } = report;
  const summary = [
    `Since     ${since}`,
    `Requests  ${count(requests)} (${count(backoffs)} backoffs, ${count(blocked)} blocked, ` +
      `${count(failed)} failed, ${count(cache.hits)} from the cache)`,
    `Saved     ${size(saved.bytes)}, worth ${money(saved.cost)}`,
    `Spent     ${size(spent.bytes)}, costing ${money(spent.cost)}`,
  ];
  const tables = [
    routeTable(report.routes),
    paidTable('Host', report.hosts),
    paidTable('Type', report.resourceTypes),
    paidTable('Label', report.labels ?? {}),
    siteTable(sites),
  ];
  return [summary.join('\n'), ...tables.filter(Boolean)].join('\n\n');
}

function routeTable(routes: Record<string, RouteStats>): string | undefined {
  const rows = Object.entries(routes).map(([name, route]) => [
    name,
    count(route.attempts),
    size(route.bytesSent),
    size(route.bytesReceived),
    money(route.cost),
    route.budget
      ? `${size(route.budget.usedBytes)} of ${route.budget.gb} GB a ${route.budget.per}`
      : '-',
  ]);
  if (rows.length === 0) return undefined;
  return table(['Route', 'Attempts', 'Sent', 'Received', 'Cost', 'Budget'], rows);
}

function paidTable(heading: string, breakdown: Record<string, Breakdown>): string | undefined {
  const rows = Object.entries(breakdown)
    .filter(([, row]) => row.paidBytes > 0)
    .sort(([, a], [, b]) => byCost(a, b))
    .slice(0, ROWS_SHOWN)
    .map(([name, row]) => [name, count(row.requests), size(row.paidBytes), money(row.cost)]);
  return rows.length > 0 ? table([heading, 'Requests', 'Paid', 'Cost'], rows) : undefined;
}

function siteTable(sites: Sites['sites']): string | undefined {
  const rows = sites
    .slice(0, ROWS_SHOWN)
    .flatMap(({ host, hops }) =>
      hops.map(({ name, attempts, delivered, refused, failed, cost }) => [
        host,
        name,
        ...[attempts, delivered, refused, failed].map(count),
        delivered > 0 ? money((cost / delivered) * 1_000) : '-',
      ]),
    );
  if (rows.length === 0) return undefined;
  const counts = ['Attempts', 'Delivered', 'Refused', 'Failed'];
  return table(['Site', 'Hop', ...counts, 'Cost of 1,000 delivered'], rows);
}
