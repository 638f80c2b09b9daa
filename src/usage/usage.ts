import type { Logger } from 'pino';
import type { Breakdown, Stats } from '../api/stats.js';
import type { OpenMeter, Attribution } from '../http/metering.js';
import type { Hop } from '../rules/compile.js';
import type { Store } from '../store/store.js';
import { Budgets, BYTES_PER_GB } from './budgets.js';
import { UsageCounters } from './counters.js';
import { EventCounts } from './event-counts.js';
import { breakdownCounterKey, routeCounterKey, TOTALS } from './keys.js';
import { report } from './report.js';
import { ByteTimeline } from './timeline.js';
import { WireMeter, type WireBytes } from './wire-meter.js';

const SWEEP_MS = 250;

type Labels = Pick<Attribution, 'host' | 'resourceType'>;

/** Counts requests, bytes and money, and holds hops to their budgets. */
export class Usage {
  readonly budgets: Budgets;
  readonly timeline = new ByteTimeline();
  private readonly counters: UsageCounters;
  private readonly meters = new Set<WireMeter>();
  private readonly counts = {
    hosts: new EventCounts(),
    types: new EventCounts(),
    attempts: new EventCounts(),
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
    const meter = new WireMeter(socket, opener, (attribution, bytes) =>
      this.charge(attribution, bytes),
    );
    this.meters.add(meter);
    socket.once('close', () => {
      this.meters.delete(meter);
      meter.settle();
    });
    return meter;
  };

  countRequest(host: string, resourceType: string): void {
    this.counts.hosts.count(host);
    this.counts.types.count(resourceType);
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

  countCacheHit(labels: Labels, bytes: number, avoidedCostPerGb: number): void {
    this.counters.add(TOTALS.cacheHits, 1);
    this.counters.add(TOTALS.cacheBytes, bytes);
    this.addSaving(labels, bytes, avoidedCostPerGb);
  }

  /** Charges the bytes that have passed on open connections. */
  settle(): void {
    for (const meter of this.meters) meter.settle();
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

  /** What this daemon has counted since it started, with no hosts. A reset leaves it alone. */
  ownStats(): Stats {
    const hops = this.currentHops().map(({ name }) => ({ name, budget: undefined }));
    return report(this.counters.own, hops);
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
      this.counters.add(breakdownCounterKey('host', 'requests', this.counters.rowFor(host)), count);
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
    const cost = (bytes * attribution.costPerGb) / BYTES_PER_GB;
    this.counters.add(routeCounterKey('bytesSent', attribution.route), sent);
    this.counters.add(routeCounterKey('bytesReceived', attribution.route), received);
    this.counters.add(routeCounterKey('cost', attribution.route), cost);
    this.addToBreakdowns(attribution, 'bytes', bytes);
    this.addToBreakdowns(attribution, 'cost', cost);
    if (attribution.isPaid) this.addToBreakdowns(attribution, 'paidBytes', bytes);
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

  private addSaving(labels: Labels, bytes: number, avoidedCostPerGb: number): void {
    this.addToBreakdowns(labels, 'savedBytes', bytes);
    this.counters.add(TOTALS.savedCost, (bytes * avoidedCostPerGb) / BYTES_PER_GB);
  }

  private addToBreakdowns(labels: Labels, field: keyof Breakdown, amount: number): void {
    if (amount === 0) return;
    this.counters.add(
      breakdownCounterKey('host', field, this.counters.rowFor(labels.host)),
      amount,
    );
    this.counters.add(breakdownCounterKey('type', field, labels.resourceType), amount);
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
