// The hosts, resource types or labels that still cost most.
import type { Breakdown } from '../api/stats.js';
import { html, patch, span } from './dom.js';
import { count, money, size } from './format.js';
import { bar } from './widgets.js';

const ROWS_SHOWN = 6;

/** Without `totalCost` there are no prices, and the table shows bytes alone. */
export function showBreakdown(
  table: HTMLElement,
  heading: string,
  all: Record<string, Breakdown>,
  totalCost: number | undefined,
): void {
  const isPriced = totalCost !== undefined;
  const rows = Object.entries(all)
    .sort(([, a], [, b]) => b.cost - a.cost || b.paidBytes - a.paidBytes || b.bytes - a.bytes)
    .slice(0, ROWS_SHOWN);
  const weightOf = (row: Breakdown): number => (isPriced ? row.cost : row.paidBytes);
  const heaviest = Math.max(...rows.map(([, row]) => weightOf(row)));

  const head = html(
    'tr',
    {},
    html('th', { scope: 'col' }, heading),
    html('th', { scope: 'col', class: 'figure optional' }, 'Requests'),
    html('th', { scope: 'col', class: 'figure optional' }, 'Saved'),
    html('th', { scope: 'col', class: 'figure' }, 'Paid for'),
    isPriced && html('th', { scope: 'col', class: 'figure' }, 'Cost'),
  );
  const body = rows.map(([name, row]) =>
    html(
      'tr',
      {},
      html(
        'th',
        { scope: 'row', title: name },
        span('clipped', name),
        bar([weightOf(row) / heaviest, 'spent-colour']),
      ),
      html('td', { class: 'figure optional' }, count(row.requests)),
      html('td', { class: 'figure optional' }, row.savedBytes > 0 ? size(row.savedBytes) : '–'),
      html('td', { class: 'figure' }, row.paidBytes > 0 ? size(row.paidBytes) : '–'),
      isPriced &&
        html('td', { class: 'figure strong' }, row.cost > 0 ? money(row.cost, totalCost) : '–'),
    ),
  );
  table.closest('section')?.toggleAttribute('hidden', rows.length === 0);
  patch(table, html('thead', {}, head), html('tbody', {}, ...body));
}
