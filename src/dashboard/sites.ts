// For each host and hop: how much got through, and at what price.
import type { SiteHop, Sites } from '../api/stats.js';
import { json } from './api.js';
import { routeLabel } from './colours.js';
import { byId, html, patch, span } from './dom.js';
import { count, money, percent } from './format.js';
import { Pager, pagesOf } from './pager.js';
import { bar } from './widgets.js';

type Site = Sites['sites'][number];

/** One page costs too little to read. */
const PRICED_PAGES = 1_000;
const POOR_SHARE = 0.5;

export class SitesPanel {
  private readonly pager = new Pager<Site>(byId('sites-pager'), {
    noun: 'sites',
    pageSize: 6,
    show: showTable,
  });

  async load(): Promise<void> {
    const { sites } = await json<Sites>('stats/sites');
    byId('sites').hidden = sites.length === 0;
    await this.pager.set(
      pagesOf(sites, ({ host, hops }) => [host, ...hops.map(({ name }) => name)].join(' ')),
    );
  }
}

function showTable(sites: readonly Site[]): void {
  const hops = sites.flatMap((site) => site.hops);
  const isPriced = hops.some(({ cost }) => cost > 0);
  const dearest = isPriced ? Math.max(...hops.map(priceOf)) : undefined;
  const head = html(
    'tr',
    {},
    html('th', { scope: 'col', class: 'host' }, 'Host'),
    html('th', { scope: 'col' }, 'Hop'),
    html('th', { scope: 'col', class: 'figure optional' }, 'Attempts'),
    html('th', { scope: 'col', class: 'figure share' }, 'Got through'),
    isPriced &&
      html('th', { scope: 'col', class: 'figure price' }, `Per ${count(PRICED_PAGES)} pages`),
  );
  const groups = sites.map((site) => siteRows(site, dearest));
  patch(byId('sites-table'), html('thead', {}, head), ...groups);
}

function siteRows({ host, hops }: Site, dearest: number | undefined): HTMLElement {
  const heading = html(
    'th',
    { scope: 'rowgroup', rowspan: hops.length, class: 'host', title: host },
    span('clipped', host),
  );
  const rows = hops.map((hop, index) =>
    html(
      'tr',
      {},
      index === 0 && heading,
      html('td', { title: hop.name }, span('clipped', routeLabel(hop.name))),
      html('td', { class: 'figure optional' }, count(hop.attempts)),
      shareCell(hop),
      dearest !== undefined &&
        html(
          'td',
          { class: 'figure strong' },
          priceOf(hop) > 0 ? money(priceOf(hop), dearest) : '–',
        ),
    ),
  );
  return html('tbody', {}, ...rows);
}

function shareCell({ attempts, delivered, refused, failed }: SiteHop): HTMLElement {
  const title = `${count(delivered)} delivered, ${count(refused)} refused by the site, ${count(failed)} with no answer`;
  const share = attempts > 0 ? delivered / attempts : 0;
  const parts = html(
    'div',
    {},
    bar([share, 'free-0']),
    span(share < POOR_SHARE ? 'alarming' : '', percent(share)),
  );
  return html('td', { class: 'share', title }, parts);
}

/** The pages that got through also bear the cost of those that did not. */
function priceOf({ cost, delivered }: SiteHop): number {
  return delivered > 0 ? (cost / delivered) * PRICED_PAGES : 0;
}
