// Adds up what recordings would cost.
import type { CacheSizes } from '../../cache/cache.js';
import { headerValue } from '../../http/headers.js';
import { isPage } from '../../http/initiator.js';
import { isRefused } from '../../router/outcomes.js';
import type { Hop, Rules } from '../../rules/compile.js';
import { loadFingerprint, type FingerprintName } from '../../upstream/dial/fingerprint.js';
import { costOf } from '../../usage/budgets.js';
import { approximateAmong, PaidTraffic, type PaidTables } from '../paid-traffic.js';
import { DirectTraffic, type DirectTables } from './direct-traffic.js';
import { DryRun, type Outcome } from './dry-run.js';
import { Gaps } from './gaps.js';
import { readRecording, type Recorded } from './recording.js';
import { Wire } from './wire.js';

interface Figures {
  /** Those that would reach the proxy. */
  requests: number;
  pages: number;
  /** The next four together. */
  bytes: number;
  paidBytes: number;
  directBytes: number;
  /** Never fetched, as a rule blocks them or no hop applies. */
  blockedBytes: number;
  cachedBytes: number;
  cost: number;
  /** With every request sent once, through the first end proxy that takes them all. */
  readonly baseline: { paidBytes: number; cost: number };
}

export interface Estimate extends Figures, PaidTables, DirectTables {
  readonly approximate: string[];
  readonly warnings: string[];
}

export interface EstimateSettings {
  readonly cacheSizes: CacheSizes;
  readonly fingerprint: FingerprintName;
}

/** One recording's connections, with the rules and without them. */
type Wires = Record<'routed' | 'baseline', Wire>;

export class Estimator {
  private readonly figures: Figures = {
    requests: 0,
    pages: 0,
    bytes: 0,
    paidBytes: 0,
    directBytes: 0,
    blockedBytes: 0,
    cachedBytes: 0,
    cost: 0,
    baseline: { paidBytes: 0, cost: 0 },
  };
  private readonly paid = new PaidTraffic();
  private readonly direct = new DirectTraffic();
  private readonly warnings: string[] = [];

  private constructor(
    private readonly dryRun: DryRun,
    private readonly baselineHop: Hop | undefined,
    private readonly offersHybridKeys: boolean,
  ) {}

  static async open(rules: Rules, settings: EstimateSettings): Promise<Estimator> {
    const paid = rules.chain.hops.filter(({ members }) => members.length > 0);
    const general = paid.find(({ applies, anonymous }) => !applies && !anonymous);
    const { fidelity } = await loadFingerprint(settings.fingerprint, (context) => context);
    const dryRun = await DryRun.open(rules, settings.cacheSizes);
    return new Estimator(dryRun, general ?? paid[0], fidelity === 'exact' || fidelity === 'close');
  }

  /** Each recording is one browser's. All of them share the cache, and what the chain learns. */
  async add(name: string, file: AsyncIterable<Buffer>): Promise<void> {
    const wires = {
      routed: new Wire(this.offersHybridKeys),
      baseline: new Wire(this.offersHybridKeys),
    };
    const gaps = new Gaps();
    const connection = { destroyed: false };
    for await (const recorded of readRecording(file)) {
      if (recorded.isLocal) continue;
      const exchange = { ...recorded.exchange, connection };
      const outcome = await this.dryRun.route({ ...recorded, exchange });
      gaps.note(recorded, isRefused(outcome.context));
      this.count(recorded, outcome, wires);
    }
    connection.destroyed = true;
    this.warnings.push(...gaps.describe().map((gap) => `${name}: ${gap}`));
  }

  result(): Estimate {
    const { figures, paid, direct, warnings } = this;
    const { paidBytes, directBytes, blockedBytes, cachedBytes } = figures;
    return {
      ...figures,
      bytes: paidBytes + directBytes + blockedBytes + cachedBytes,
      ...paid.tables(),
      ...direct.tables(),
      approximate: approximateAmong({ paths: paid.paths, reasons: paid.reasons, direct }),
      warnings,
    };
  }

  private count(recorded: Recorded, { context, attempted }: Outcome, wires: Wires): void {
    const { figures, baselineHop } = this;
    const { exchange, answer } = recorded;
    figures.requests++;
    if (isPage(exchange) && answer && !headerValue(answer.headers, 'location')) figures.pages++;
    const baselineBytes = wires.baseline.carry(recorded, '', baselineHop?.members[0]);
    figures.baseline.paidBytes += baselineBytes;
    figures.baseline.cost += costOf(baselineBytes, baselineHop?.costPerGb ?? 0);

    if (context.servedBy === 'cache') figures.cachedBytes += baselineBytes;
    else if (attempted.length === 0) figures.blockedBytes += baselineBytes;

    let [paidBytes, cost] = [0, 0];
    for (const [index, { route, transfer }] of attempted.entries()) {
      const { proxy, attribution, tunnelKey } = route;
      const key = `${attribution.route}\n${proxy?.id}\n${tunnelKey}`;
      const bytes = wires.routed.carry(transfer, key, proxy);
      cost += costOf(bytes, attribution.costPerGb);
      if (attribution.isPaid) {
        paidBytes += bytes;
      } else {
        figures.directBytes += bytes;
        this.direct.add(exchange, context.attempts[index]?.anonymous ?? false, bytes);
      }
    }
    figures.paidBytes += paidBytes;
    figures.cost += cost;
    const { url, resourceTypes } = exchange;
    this.paid.add({
      url,
      resourceType: resourceTypes[0],
      whyPaid: context.whyPaid,
      paidBytes,
      cost,
    });
  }
}
