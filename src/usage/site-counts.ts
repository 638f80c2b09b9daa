import type { SiteHop } from '../api/stats.js';

export type SiteOutcome = 'delivered' | 'refused' | 'failed';
type Counts = Pick<SiteHop, 'attempts' | SiteOutcome>;

/** Counts attempts by host and route between two sweeps, as EventCounts does by one name. */
export class SiteCounts {
  private hosts = new Map<string, Map<string, Counts>>();

  count(host: string, route: string, outcome: SiteOutcome | undefined): void {
    let routes = this.hosts.get(host);
    if (!routes) this.hosts.set(host, (routes = new Map<string, Counts>()));
    let counts = routes.get(route);
    if (!counts) routes.set(route, (counts = { attempts: 0, delivered: 0, refused: 0, failed: 0 }));
    counts.attempts++;
    if (outcome) counts[outcome]++;
  }

  *drain(): Generator<[host: string, route: string, counts: Counts]> {
    const { hosts } = this;
    this.hosts = new Map();
    for (const [host, routes] of hosts) {
      for (const [route, counts] of routes) yield [host, route, counts];
    }
  }
}
