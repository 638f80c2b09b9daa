import { locate } from '../common/errors.js';
import { parseSince } from '../common/time.js';
import type { Refusal } from '../costs/report/refusals.js';
import { Reporter, type Report } from '../costs/report/reporter.js';
import { parseHostName } from '../usage/traffic-filter.js';
import { paidSections, section, shortened, titled } from './cost-tables.js';
import { count, money, percent, printable, printableJson, size } from './format.js';
import { readFiles } from './read-files.js';

export interface ReportChoice {
  readonly since?: string;
  readonly host?: string | undefined;
  readonly json?: boolean;
}

const REFUSALS_SHOWN = 10;

export async function report(files: readonly string[], choice: ReportChoice): Promise<void> {
  const { since, host, json } = choice;
  const reporter = new Reporter({
    since: since === undefined ? undefined : locate('--since', () => parseSince(since)),
    host: host === undefined ? undefined : locate('--host', () => parseHostName(host)),
  });
  await readFiles(files, (name, file) => reporter.add(name, file));
  const result = reporter.result();
  console.log(json ? printableJson(result) : describe(result));
}

function describe(result: Report): string {
  return [
    summary(result),
    siteSection(result),
    labelSection(result),
    ...paidSections(result),
    refusalSection(result),
    notes(result),
  ]
    .filter(Boolean)
    .join('\n\n');
}

function summary(result: Report): string {
  const { from, to, requests, delivered, refused, failed, bytes, paidBytes, cost } = result;
  if (requests === 0) return 'No request was found.';
  return [
    `Period    ${from} to ${to}`,
    `Requests  ${count(requests)}`,
    `Pages     ${count(delivered)} delivered, ${count(refused)} refused, ${count(failed)} failed`,
    `Paid      ${size(paidBytes)} of ${size(bytes)}, costing ${money(cost)}`,
  ].join('\n');
}

function siteSection({ sites, approximate }: Report): string | undefined {
  const rows = sites.flatMap(({ host, hops }) =>
    hops.map((hop) => [
      host,
      hop.relayed ? `${hop.name}, relayed` : hop.name,
      ...[hop.attempts, hop.delivered, hop.refused, hop.failed].map(count),
      hop.relayed ? '-' : percent(hop.delivered, hop.attempts),
      size(hop.paidBytes),
      money(hop.cost),
      hop.costPerDelivered === null ? '-' : money(1_000 * hop.costPerDelivered),
    ]),
  );
  const outcomes = ['Attempts', 'Delivered', 'Refused', 'Failed', 'Success'];
  return section(
    titled('Pages by site and hop', 'sites', approximate),
    ['Host', 'Hop', ...outcomes, 'Paid', 'Cost', 'Per 1,000 delivered'],
    rows,
  );
}

function labelSection({ labels, approximate }: Report): string | undefined {
  if (labels.every(({ label }) => label === null)) return undefined;
  return section(
    titled('Cost by label', 'labels', approximate),
    ['Label', 'Requests', 'Delivered', 'Paid', 'Cost', 'Per 1,000 delivered'],
    labels.map(({ label, requests, delivered, paidBytes, cost }) => [
      shortened(label ?? '(none)'),
      count(requests),
      count(delivered),
      size(paidBytes),
      money(cost),
      delivered > 0 ? money((1_000 * cost) / delivered) : '-',
    ]),
  );
}

function refusalSection({ refusals }: Report): string | undefined {
  if (refusals.length === 0) return undefined;
  const lines = refusals.slice(0, REFUSALS_SHOWN).flatMap(refusalLines);
  return ['Latest refusals and failures', ...lines.map(printable)].join('\n');
}

function refusalLines({ at, status, method, url, label, error, attempts }: Refusal): string[] {
  const isNewError = error !== undefined && attempts.every(({ result }) => result !== error);
  return [
    `${at}  ${status}  ${method} ${url}${label ? `  (${label})` : ''}`,
    ...attempts.map(({ route, result }) => `  ${route}: ${result}`),
    ...(isNewError ? [`  ${error}`] : []),
  ];
}

function notes({ passedOver: { blank, other, unreadable }, warnings }: Report): string {
  const kinds = `${count(unreadable)} torn or unreadable, ${count(blank)} blank, ${count(other)} of another log`;
  return [
    ...(blank + other + unreadable > 0 ? [`Lines passed over: ${kinds}.`] : []),
    ...warnings.map((warning) => `Warning: ${printable(warning)}.`),
  ].join('\n');
}
