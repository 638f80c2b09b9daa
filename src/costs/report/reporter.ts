// Adds up access logs, in bounded memory.
import type { AccessLogLine } from '../../api/traffic.js';
import { withoutBrackets, withoutTrailingDot } from '../../common/addresses.js';
import type { SiteOutcome } from '../../usage/site-counts.js';
import { approximateAmong, PaidTraffic, type PaidTables } from '../paid-traffic.js';
import { addRequest, Ranking, type Totals } from '../ranking.js';
import { linesOf } from './lines.js';
import { outcomeOfRequest } from './outcomes.js';
import { readLine, type PassedOver } from './read-line.js';
import { RecentRefusals, type Refusal } from './refusals.js';
import { SiteTable, type ReportedSite } from './site-table.js';

export interface Selection {
  readonly since?: number | undefined;
  readonly host?: string | undefined;
}

/** The outcomes are those of requests that are neither assets nor relays. */
interface Tally extends Totals, Record<SiteOutcome, number> {
  bytes: number;
}

interface LabelRow extends Tally {
  readonly label: string | null;
}

export interface Report extends Tally, PaidTables {
  /** When the first and the last request began. */
  readonly from: string | null;
  readonly to: string | null;
  readonly sites: ReportedSite[];
  readonly labels: LabelRow[];
  readonly refusals: Refusal[];
  readonly passedOver: Record<PassedOver, number>;
  readonly approximate: string[];
  readonly warnings: string[];
}

const MAX_LABELS = 10_000;
const HOST_OF_URL = /^\w+:\/\/(\[[^\]]*\]|[^/:?#]*)/;

export class Reporter {
  private readonly total = noTally();
  private readonly span = { from: Infinity, to: -Infinity };
  private readonly sites = new SiteTable();
  private readonly labels = new Ranking<LabelRow>(MAX_LABELS);
  private readonly paid = new PaidTraffic();
  private readonly refusals = new RecentRefusals();
  private readonly passedOver = { blank: 0, other: 0, unreadable: 0 };
  private readonly warnings: string[] = [];

  constructor(private readonly selection: Selection) {}

  async add(name: string, file: AsyncIterable<Buffer>): Promise<void> {
    let [hasLines, hasEntries] = [false, false];
    for await (const lines of linesOf(file)) {
      for (const line of lines) {
        const entry = readLine(line);
        hasLines = true;
        hasEntries ||= typeof entry !== 'string';
        if (typeof entry === 'string') this.passedOver[entry]++;
        else this.select(entry);
      }
    }
    if (hasLines && !hasEntries)
      this.warnings.push(`${name}: no line is a request's; name a file that --access-log wrote`);
  }

  result(): Report {
    const { total, span, sites, labels, paid, refusals, passedOver, warnings } = this;
    const timeOf = (ms: number): string | null =>
      total.requests > 0 ? new Date(ms).toISOString() : null;
    return {
      from: timeOf(span.from),
      to: timeOf(span.to),
      ...total,
      sites: sites.sites(),
      labels: labels.rows(),
      ...paid.tables(),
      refusals: refusals.newestFirst(),
      passedOver,
      approximate: approximateAmong({ sites, labels, paths: paid.paths, reasons: paid.reasons }),
      warnings,
    };
  }

  private select(entry: AccessLogLine): void {
    const time = Date.parse(entry.at);
    const host = withoutTrailingDot(withoutBrackets(HOST_OF_URL.exec(entry.url)?.[1] ?? ''));
    const { since = -Infinity, host: wanted = host } = this.selection;
    if (Number.isNaN(time) || host === '') this.passedOver.unreadable++;
    else if (time >= since && host === wanted) this.count(entry, time, host);
  }

  private count(entry: AccessLogLine, time: number, host: string): void {
    const { span } = this;
    span.from = Math.min(span.from, time);
    span.to = Math.max(span.to, time);
    this.paid.add(entry);
    if (!entry.asset) this.sites.add(host, entry);

    const outcome = entry.asset ? undefined : outcomeOfRequest(entry);
    if (outcome === 'refused' || outcome === 'failed') this.refusals.add(time, entry);
    const labelled = this.labels.rowFor(entry.label ?? '', (label) => ({
      label: label || null,
      ...noTally(),
    }));
    for (const tally of [this.total, labelled]) {
      addRequest(tally, entry);
      tally.bytes += entry.bytes;
      if (outcome && entry.method !== 'CONNECT') tally[outcome]++;
    }
  }
}

function noTally(): Tally {
  return { requests: 0, delivered: 0, refused: 0, failed: 0, bytes: 0, paidBytes: 0, cost: 0 };
}
