import type { Logger } from 'pino';
import type { Breakdown, SiteHop, Sites, Stats } from '../api/stats.js';
import type { OpenMeter, Attribution } from '../http/metering.js';
import type { Hop } from '../rules/compile.js';
import type { Store } from '../store/store.js';
import { Budgets, costOf } from './budgets.js';
import { UsageCounters } from './counters.js';
import { EventCounts } from './event-counts.js';
import { breakdownCounterKey, routeCounterKey, siteCounterKey, TOTALS } from './keys.js';
import { LateBytes } from './late-bytes.js';
import { report, reportSites } from './report.js';
import { SiteCounts, type SiteOutcome } from './site-counts.js';
import { ByteTimeline } from './timeline.js';
import { WireMeter, type Ledger, type WireBytes } from './wire-meter.js';

const SWEEP_MS = 250;
const SITE_COUNTS = ['attempts', 'delivered', 'refused', 'failed'] as const;

/** The rows of the breakdowns in which something counts. */
type Rows = Pick<Attribution, 'host' | 'resourceType' | 'label'>;

/** Counts requests, bytes and money, and holds hops to their budgets. */
export class Usage {
  readonly budgets: Budgets;
  readonly timeline = new ByteTimeline();
  private readonly counters: UsageCounters;
  private readonly meters = new Set<WireMeter>();
  private readonly counts = {
    hosts: new EventCounts(),
    types: new EventCounts(),
    labels: new EventCounts(),
    attempts: new EventCounts(),
    sites: new SiteCounts(),
  };
  private readonly lateBytes = new LateBytes();
  private readonly ledger: Ledger = {
    tally: (attribution, bytes) => {
      if (attribution.isFinal) this.lateBytes.add(attribution, bytes);
      else attribution.bytes += bytes;
    },
    charge: (attribution, bytes) => this.charge(attribution, bytes),
  };
  private readonly timer = setInterval(() => this.sweep(), SWEEP_MS).unref();

  constructor(
    store: Store,
    private readonly currentHops: () => readonly Hop[],
    log: Logger,
  ) {
    this.counters = new UsageCounters(store);
    this.budgets = new Budgets(this.counters, log);
  }

  get openConnections(): number {
    return this.meters.size;
  }

  readonly openMeter: OpenMeter = (socket, opener) => {
    const meter = new WireMeter(socket, opener, this.ledger);
    this.meters.add(meter);
    socket.once('close', () => {
      this.meters.delete(meter);
      meter.settle();
    });
    return meter;
  };

  countRequest({ host, resourceType, label }: Rows): void {
    this.counts.hosts.count(host);
    this.counts.types.count(resourceType);
    if (label !== undefined) this.counts.labels.count(label);
  }

  countSiteAttempt(host: string, route: string, outcome: SiteOutcome | undefined): void {
    this.counts.sites.count(host, route, outcome);
  }

  countAttempt(route: string): void {
    this.counts.attempts.count(route);
  }

  countBackoff(route: string): void {
    this.counters.add(routeCounterKey('backoffs', route), 1);
  }

  countRefusal(why: 'blocked' | 'failed'): void {
    this.counters.add(TOTALS[why], 1);
  }

  countCacheHit(rows: Rows, bytes: number, avoidedCostPerGb: number): void {
    this.counters.add(TOTALS.cacheHits, 1);
    this.counters.add(TOTALS.cacheBytes, bytes);
    this.addSaving(rows, bytes, avoidedCostPerGb);
  }

  /** Charges the bytes that have passed on open connections. */
  settle(): void {
    for (const meter of this.meters) meter.settle();
  }

  /** Fixes an attempt's own count of bytes, as it is about to be reported. */
  finalize(attribution: Attribution): void {
    attribution.bytes += this.lateBytes.takeFor(attribution);
    attribution.isFinal = true;
  }

  stats(): Stats {
    this.sweep();
    const hops = this.currentHops().map((hop) => ({
      name: hop.name,
      budget: hop.budget && {
        ...hop.budget,
        usedBytes: this.budgets.usedBytes(hop.name, hop.budget),
        spent: this.budgets.isSpent(hop),
      },
    }));
    return report(this.counters.totals(), hops);
  }

  sites(): Sites {
    this.sweep();
    const chain = this.currentHops().map(({ name }) => name);
    return reportSites(this.counters.totals(), chain);
  }

  /** What this daemon has counted since it started, with no hosts. A reset leaves it alone. */
  ownStats(): Stats {
    const hops = this.currentHops().map(({ name }) => ({ name, budget: undefined }));
    return report(this.counters.own, hops);
  }

  /** In words, what a stop would lose now. */
  describeUnsaved(): string {
    const { requests, spent } = report(this.counters.unsaved(), []);
    return `${requests} requests and ${spent.bytes} paid bytes`;
  }

  sync(): Promise<void> {
    this.sweep();
    return this.counters.sync();
  }

  async reset(): Promise<void> {
    this.sweep();
    await this.counters.reset();
    this.timeline.clear();
  }

  close(): void {
    clearInterval(this.timer);
  }

  private sweep(): void {
    this.settle();
    this.cutSpentHops();
    for (const [host, count] of this.counts.hosts.drain()) {
      this.addToRow('host', 'requests', host, count);
    }
    for (const [label, count] of this.counts.labels.drain()) {
      this.addToRow('label', 'requests', label, count);
    }
    for (const [host, route, counts] of this.counts.sites.drain()) {
      for (const field of SITE_COUNTS) this.addToSite({ host, route }, field, counts[field]);
    }
    for (const [type, count] of this.counts.types.drain()) {
      this.counters.add(breakdownCounterKey('type', 'requests', type), count);
      this.counters.add(TOTALS.requests, count);
    }
    for (const [route, count] of this.counts.attempts.drain()) {
      this.counters.add(routeCounterKey('attempts', route), count);
    }
  }

  private charge(attribution: Attribution, { sent, received }: WireBytes): void {
    const bytes = sent + received;
    const cost = costOf(bytes, attribution.costPerGb);
    this.counters.add(routeCounterKey('bytesSent', attribution.route), sent);
    this.counters.add(routeCounterKey('bytesReceived', attribution.route), received);
    this.counters.add(routeCounterKey('cost', attribution.route), cost);
    this.addToBreakdowns(attribution, 'bytes', bytes);
    this.addToBreakdowns(attribution, 'cost', cost);
    if (attribution.isPaid) this.addToBreakdowns(attribution, 'paidBytes', bytes);
    if (attribution.countsForSite) this.addToSite(attribution, 'cost', cost);
    if (attribution.savedPerGb !== undefined)
      this.addSaving(attribution, bytes, attribution.savedPerGb);
    if (attribution.spending) {
      if (attribution.isPaid) attribution.spending.paidBytes += bytes;
      attribution.spending.cost += cost;
    }
    this.timeline.add(attribution.route, bytes);
    this.budgets.charge(attribution.route, bytes);
    if (attribution.hasBudget) this.cutSpentHops();
  }

  private addSaving(rows: Rows, bytes: number, avoidedCostPerGb: number): void {
    this.addToBreakdowns(rows, 'savedBytes', bytes);
    this.counters.add(TOTALS.savedCost, costOf(bytes, avoidedCostPerGb));
  }

  private addToBreakdowns(rows: Rows, field: keyof Breakdown, amount: number): void {
    if (amount === 0) return;
    this.addToRow('host', field, rows.host, amount);
    if (rows.label !== undefined) this.addToRow('label', field, rows.label, amount);
    this.counters.add(breakdownCounterKey('type', field, rows.resourceType), amount);
  }

  private addToRow(
    table: 'host' | 'label',
    field: keyof Breakdown,
    name: string,
    amount: number,
  ): void {
    this.counters.add(breakdownCounterKey(table, field, this.counters.rowFor(name, table)), amount);
  }

  private addToSite(
    { host, route }: Pick<Attribution, 'host' | 'route'>,
    field: Exclude<keyof SiteHop, 'name'>,
    amount: number,
  ): void {
    if (amount === 0) return;
    this.counters.add(siteCounterKey(field, this.counters.rowFor(host), route), amount);
  }

  private cutSpentHops(): void {
    const spent = this.budgets.dueForCutting(this.currentHops());
    if (spent.length === 0) return;
    for (const meter of this.meters) {
      // Deferred, as this may be running inside a callback of the socket's TLS.
      if (spent.includes(meter.lastAttribution.route)) setImmediate(() => meter.socket.destroy());
    }
  }
}
