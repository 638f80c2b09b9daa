// Success and cost by host and hop, for requests that are no assets.
import type { SiteHop } from '../../api/stats.js';
import type { AccessLogLine } from '../../api/traffic.js';
import { copyOf } from '../../common/text.js';
import { addRequest, clipped, Ranking, type Totals } from '../ranking.js';
import { outcomeOfAttempt } from './outcomes.js';

export interface ReportedHop extends SiteHop {
  /** These attempts are relays, each of which may hold many pages, or many refusals. */
  readonly relayed: boolean;
  readonly paidBytes: number;
  /** Of all the attempts, so a hop that is often refused costs more. Null if none was delivered. */
  readonly costPerDelivered: number | null;
}

export interface ReportedSite {
  readonly host: string;
  readonly hops: ReportedHop[];
}

interface Row extends Totals, Pick<SiteHop, 'name' | 'delivered' | 'refused' | 'failed'> {
  readonly host: string;
  readonly relayed: boolean;
}

const CAPACITY = 10_000;

export class SiteTable extends Ranking<Row> {
  constructor() {
    super(CAPACITY);
  }

  add(host: string, entry: AccessLogLine): void {
    const relayed = entry.method === 'CONNECT';
    for (const attempt of entry.attempts) {
      const { route, proxy, bytes = 0, cost = 0 } = attempt;
      const row = this.rowFor(`${relayed} ${host} ${route}`, () => ({
        host: copyOf(clipped(host)),
        name: clipped(route),
        relayed,
        delivered: 0,
        refused: 0,
        failed: 0,
        requests: 0,
        paidBytes: 0,
        cost: 0,
      }));
      addRequest(row, { paidBytes: proxy === undefined ? 0 : bytes, cost });
      const outcome = outcomeOfAttempt(attempt, entry);
      if (outcome) row[outcome]++;
    }
  }

  /** The host with the costliest hop is first. */
  sites(): ReportedSite[] {
    const sites = new Map<string, ReportedSite>();
    for (const { host, name, requests: attempts, ...row } of this.rows()) {
      const site = sites.get(host) ?? { host, hops: [] };
      const costPerDelivered = row.delivered > 0 && !row.relayed ? row.cost / row.delivered : null;
      site.hops.push({ name, attempts, ...row, costPerDelivered });
      sites.set(host, site);
    }
    return [...sites.values()];
  }
}
