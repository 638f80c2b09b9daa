// The tables that `report` and `estimate` have in common.
import type { PaidReason, PaidTables } from '../costs/paid-traffic.js';
import { count, money, size, table } from './format.js';

const ROWS_SHOWN = 20;
const MAX_URL_WIDTH = 80;

/** A titled table of the first rows, or nothing if there are none. */
export function section(
  title: string,
  headings: readonly string[],
  rows: readonly (readonly string[])[],
): string | undefined {
  if (rows.length === 0) return undefined;
  const more = rows.length - ROWS_SHOWN;
  const rest = more > 0 ? `\n… and ${count(more)} more, which --json lists.` : '';
  return `${title}\n${table(headings, rows.slice(0, ROWS_SHOWN))}${rest}`;
}

/** A table's title, which says so if the table had more rows than are kept. */
export function titled(title: string, name: string, approximate: readonly string[]): string {
  if (!approximate.includes(name)) return title;
  return `${title} (approximate: there were too many to keep, so figures may be low)`;
}

export function paidSections({
  paths,
  reasons,
  approximate,
}: PaidTables & { approximate: readonly string[] }): (string | undefined)[] {
  const headings = ['Type', 'Requests', 'Paid', 'Cost', 'Why paid'];
  const cells = ({ resourceType, requests, paidBytes, cost, whyPaid }: PaidReason): string[] => [
    resourceType,
    count(requests),
    size(paidBytes),
    money(cost),
    whyPaid ?? '-',
  ];
  return [
    section(titled('What is paid for', 'reasons', approximate), headings, reasons.map(cells)),
    section(
      titled('Costliest paid paths', 'paths', approximate),
      ['Path', ...headings],
      paths.map((row) => [shortened(row.path), ...cells(row)]),
    ),
  ];
}

/** Keeps the end too, where a file's name is. */
export function shortened(url: string): string {
  if (url.length <= MAX_URL_WIDTH) return url;
  return `${url.slice(0, MAX_URL_WIDTH / 2)}…${url.slice(1 - MAX_URL_WIDTH / 2)}`;
}
