import type { Logger } from 'pino';
import type { Breakdown, Stats } from '../api/stats.js';
import type { OpenMeter, Share } from '../http/metering.js';
import type { Hop } from '../rules/compile.js';
import type { Store } from '../store/store.js';
import { Budgets, BYTES_PER_GB } from './budgets.js';
import { breakdownKey, routeKey, TOTALS } from './keys.js';
import { Ledger } from './ledger.js';
import { report } from './report.js';
import { Tally } from './tally.js';
import { ByteTimeline } from './timeline.js';
import { WireMeter, type WireBytes } from './wire-meter.js';

const SWEEP_MS = 250;

type Subject = Pick<Share, 'host' | 'resourceType'>;

/** Counts requests, bytes and money, and holds hops to their budgets. */
export class Usage {
  readonly budgets: Budgets;
  readonly timeline = new ByteTimeline();
  private readonly ledger: Ledger;
  private readonly meters = new Set<WireMeter>();
  private readonly tallies = { hosts: new Tally(), types: new Tally(), attempts: new Tally() };
  private readonly timer = setInterval(() => this.sweep(), SWEEP_MS).unref();

  constructor(
    store: Store,
    private readonly currentHops: () => readonly Hop[],
    log: Logger,
  ) {
    this.ledger = new Ledger(store);
    this.budgets = new Budgets(this.ledger, log);
  }

  get openConnections(): number {
    return this.meters.size;
  }

  readonly openMeter: OpenMeter = (socket, opener) => {
    const meter = new WireMeter(socket, opener, (share, bytes) => this.charge(share, bytes));
    this.meters.add(meter);
    socket.once('close', () => {
      this.meters.delete(meter);
      meter.settle();
    });
    return meter;
  };

  countRequest(host: string, resourceType: string): void {
    this.tallies.hosts.count(host);
    this.tallies.types.count(resourceType);
  }

  countAttempt(route: string): void {
    this.tallies.attempts.count(route);
  }

  countBackoff(route: string): void {
    this.ledger.add(routeKey('backoffs', route), 1);
  }

  countRefusal(why: 'blocked' | 'failed'): void {
    this.ledger.add(TOTALS[why], 1);
  }

  countCacheHit(subject: Subject, bytes: number, tollPerGb: number): void {
    this.ledger.add(TOTALS.cacheHits, 1);
    this.ledger.add(TOTALS.cacheBytes, bytes);
    this.addSaving(subject, bytes, tollPerGb);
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
    return report(this.ledger.totals(), hops);
  }

  sync(): Promise<void> {
    this.sweep();
    return this.ledger.sync();
  }

  async reset(): Promise<void> {
    this.sweep();
    await this.ledger.reset();
    this.timeline.clear();
  }

  close(): void {
    clearInterval(this.timer);
  }

  private sweep(): void {
    for (const meter of this.meters) meter.settle();
    this.cutSpentHops();
    for (const [host, count] of this.tallies.hosts.drain()) {
      this.ledger.add(breakdownKey('host', 'requests', this.ledger.rowFor(host)), count);
    }
    for (const [type, count] of this.tallies.types.drain()) {
      this.ledger.add(breakdownKey('type', 'requests', type), count);
      this.ledger.add(TOTALS.requests, count);
    }
    for (const [route, count] of this.tallies.attempts.drain()) {
      this.ledger.add(routeKey('attempts', route), count);
    }
  }

  private charge(share: Share, { sent, received }: WireBytes): void {
    const bytes = sent + received;
    const cost = (bytes * share.costPerGb) / BYTES_PER_GB;
    this.ledger.add(routeKey('bytesSent', share.route), sent);
    this.ledger.add(routeKey('bytesReceived', share.route), received);
    this.ledger.add(routeKey('cost', share.route), cost);
    this.addToBreakdowns(share, 'bytes', bytes);
    this.addToBreakdowns(share, 'cost', cost);
    if (share.isPaid) this.addToBreakdowns(share, 'paidBytes', bytes);
    if (share.savedPerGb !== undefined) this.addSaving(share, bytes, share.savedPerGb);
    this.timeline.add(share.route, bytes);
    this.budgets.charge(share.route, bytes);
    if (share.hasBudget) this.cutSpentHops();
  }

  private addSaving(subject: Subject, bytes: number, tollPerGb: number): void {
    this.addToBreakdowns(subject, 'savedBytes', bytes);
    this.ledger.add(TOTALS.savedCost, (bytes * tollPerGb) / BYTES_PER_GB);
  }

  private addToBreakdowns(subject: Subject, field: keyof Breakdown, amount: number): void {
    if (amount === 0) return;
    this.ledger.add(breakdownKey('host', field, this.ledger.rowFor(subject.host)), amount);
    this.ledger.add(breakdownKey('type', field, subject.resourceType), amount);
  }

  private cutSpentHops(): void {
    const spent = this.budgets.dueForCutting(this.currentHops());
    if (spent.length === 0) return;
    for (const meter of this.meters) {
      // In a turn of its own, as this may be running inside a callback of the socket's TLS.
      if (spent.includes(meter.lastShare.route)) setImmediate(() => meter.socket.destroy());
    }
  }
}
