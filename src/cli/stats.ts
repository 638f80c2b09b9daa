import type { Breakdown, RouteStats, Stats } from '../api/stats.js';
import type { Options } from '../options/flags.js';
import { runningDaemon } from './find-daemon.js';
import { count, money, size, table } from './format.js';

const ROWS_SHOWN = 10;

export async function stats(options: Options, { json }: { json?: boolean }): Promise<void> {
  const report = await runningDaemon(options).stats();
  console.log(json ? JSON.stringify(report, null, 2) : describe(report));
}

function describe(report: Stats): string {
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
    .slice(0, ROWS_SHOWN)
    .map(([name, row]) => [name, count(row.requests), size(row.paidBytes), money(row.cost)]);
  return rows.length > 0 ? table([heading, 'Requests', 'Paid', 'Cost'], rows) : undefined;
}
