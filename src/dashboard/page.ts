// The panels, and the API calls that fill them.
import type { Health } from '../api/health.js';
import type { Stats, Timeline } from '../api/stats.js';
import type { ChainConfig } from '../rules/schema.js';
import { json } from './api.js';
import { showBreakdown } from './breakdown.js';
import { showChain } from './chain.js';
import { Chart } from './chart.js';
import { assignColours } from './colours.js';
import { showAddress, wireCaDownload } from './connect.js';
import { byId } from './dom.js';
import { ProxiesPanel } from './proxies.js';
import { RequestsPanel } from './requests.js';
import { wireRuleForm } from './rule-form.js';
import { RulesPanel } from './rules.js';
import { SessionsPanel } from './sessions.js';
import { SitesPanel } from './sites.js';
import { showSummary } from './summary.js';
import { TryPanel } from './try-url.js';
import { WaitingPanel } from './waiting.js';

export interface UsageSnapshot {
  readonly health: Health;
  readonly stats: Stats;
  readonly timeline: Timeline;
}

export async function fetchUsage(): Promise<UsageSnapshot> {
  const stats = await json<Stats>('stats');
  const [health, timeline] = await Promise.all([
    json<Health>('health', { tolerating: 503 }),
    json<Timeline>('stats/timeline'),
  ]);
  return { health, stats, timeline };
}

export class Page {
  private readonly chart = new Chart();
  private readonly proxies = new ProxiesPanel();
  private readonly tryUrl = new TryPanel();
  private readonly rules = new RulesPanel(() => this.tryUrl.refresh());
  readonly requests = new RequestsPanel(this.rules.find);
  private readonly waiting = new WaitingPanel(this.rules.find);
  private readonly sites = new SitesPanel();
  private readonly sessions = new SessionsPanel((name) => this.requests.showSession(name));
  private chain: ChainConfig | undefined;

  constructor() {
    wireRuleForm(this.rules);
    wireCaDownload();
  }

  /** What changes seldom and may be large: the chain, its end proxies, rules, sessions and sites. */
  async loadSetup(): Promise<void> {
    const chain = await json<ChainConfig>('chain');
    this.chain = chain;
    assignColours(chain);
    await this.rules.load();
    await this.proxies.load();
    await this.sessions.load();
    await this.sites.load();
    await this.tryUrl.refresh();
  }

  showUsage({ health, stats, timeline }: UsageSnapshot): void {
    const hops = this.chain?.hops ?? [];
    const isPriced = stats.saved.cost + stats.spent.cost > 0 || hops.some((hop) => hop.costPerGb);
    // A reset empties the stats, and leaves the recent requests.
    const isEmpty = stats.requests === 0 && timeline.points.length === 0 && this.requests.isEmpty;
    byId('connect').hidden = !isEmpty;
    for (const element of document.querySelectorAll<HTMLElement>('.needs-traffic')) {
      element.hidden = isEmpty;
    }
    showAddress(health);
    showSummary(stats, isPriced);
    const totalCost = isPriced ? stats.spent.cost : undefined;
    showBreakdown(byId('hosts'), 'Host', stats.hosts, totalCost);
    showBreakdown(byId('types'), 'Type', stats.resourceTypes, totalCost);
    showBreakdown(byId('labels-table'), 'Label', stats.labels ?? {}, totalCost);
    this.waiting.show(stats.throttles);
    if (this.chain) showChain(this.chain, stats);
    // End proxies go at the foot of each column, where their heights can be compared.
    const paid = hops.filter((hop) => hop.proxyUrl !== null).map((hop) => hop.name);
    this.chart.show(timeline, paid);
  }
}
