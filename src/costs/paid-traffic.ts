// What is paid for, and why. `report` and `estimate` both show it.
import { addRequest, clipped, noTotals, Ranking, type Totals } from './ranking.js';

export interface PaidRequest {
  readonly url: string;
  readonly resourceType?: string | undefined;
  readonly whyPaid?: string | undefined;
  readonly paidBytes: number;
  readonly cost: number;
}

export interface PaidReason extends Totals {
  resourceType: string;
  whyPaid: string | undefined;
}

/** Its type and reason are those of its first paid request. */
export interface PaidPath extends PaidReason {
  /** The URL without its query. */
  path: string;
}

export interface PaidTables {
  readonly paths: PaidPath[];
  readonly reasons: PaidReason[];
}

const CAPACITY = { paths: 10_000, reasons: 1_000 };
const PATHS_LISTED = 100;

export class PaidTraffic {
  readonly paths = new Ranking<PaidPath>(CAPACITY.paths);
  readonly reasons = new Ranking<PaidReason>(CAPACITY.reasons);

  add(request: PaidRequest): void {
    const { url, resourceType = 'other', whyPaid, paidBytes, cost } = request;
    if (paidBytes === 0 && cost === 0) return;
    const reason = this.reasons.rowFor(`${resourceType} ${whyPaid}`, () => ({
      resourceType: clipped(resourceType),
      whyPaid: whyPaid && clipped(whyPaid),
      ...noTotals(),
    }));
    const row = this.paths.rowFor(url.split('?', 1)[0] ?? url, (path) => ({
      path,
      resourceType: reason.resourceType,
      whyPaid: reason.whyPaid,
      requests: 0,
      paidBytes: 0,
      cost: 0,
    }));
    addRequest(reason, request);
    addRequest(row, request);
  }

  tables(): PaidTables {
    return { paths: this.paths.rows().slice(0, PATHS_LISTED), reasons: this.reasons.rows() };
  }
}

/** The names of the tables that had more rows than they keep. */
export function approximateAmong(tables: Record<string, { isApproximate: boolean }>): string[] {
  return Object.keys(tables).filter((name) => tables[name]?.isApproximate);
}
