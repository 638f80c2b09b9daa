import { copyOf } from '../common/text.js';

export interface Totals {
  requests: number;
  paidBytes: number;
  cost: number;
}

interface Slot<Row> {
  readonly row: Row;
  /** The most that its key can have had before it was last dropped. */
  readonly missed: Totals;
}

const MAX_NAME_LENGTH = 300;

export function noTotals(): Totals {
  return { requests: 0, paidBytes: 0, cost: 0 };
}

export function addRequest(totals: Totals, { paidBytes, cost }: Omit<Totals, 'requests'>): void {
  totals.requests++;
  totals.paidBytes += paidBytes;
  totals.cost += cost;
}

/** Costliest first. Bytes decide where no hop has a price. */
export function byCost(a: Totals, b: Totals): number {
  return b.cost - a.cost || b.paidBytes - a.paidBytes || b.requests - a.requests;
}

/** Text that is safe to keep: short, and no slice of a longer string. */
export function clipped(text: string): string {
  return copyOf(text.length > MAX_NAME_LENGTH ? `${text.slice(0, MAX_NAME_LENGTH)}…` : text);
}

/**
 * The costliest rows of a stream, in bounded memory. It is Space-Saving (Metwally et al., 2005) with
 * evictions in batches, so a key that is cheap each time but comes often still rises to the top.
 */
export class Ranking<Row extends Totals> {
  /** Set once rows have been dropped. A row that is left may then lack its earliest requests. */
  isApproximate = false;
  private readonly slots = new Map<string, Slot<Row>>();
  private mostDropped = noTotals();

  /** It is exact for up to `capacity` keys. */
  constructor(private readonly capacity: number) {}

  rowFor(name: string, create: (name: string) => Row): Row {
    const found = this.slots.get(name.length > MAX_NAME_LENGTH ? clipped(name) : name);
    if (found) return found.row;
    if (this.slots.size >= this.capacity) this.dropCheaperHalf();
    const key = clipped(name);
    const row = create(key);
    this.slots.set(key, { row, missed: this.mostDropped });
    return row;
  }

  rows(): Row[] {
    return [...this.slots.values()].map(({ row }) => row).sort(byCost);
  }

  private dropCheaperHalf(): void {
    const dropped = [...this.slots]
      .map(([key, { row, missed }]) => ({
        key,
        requests: row.requests + missed.requests,
        paidBytes: row.paidBytes + missed.paidBytes,
        cost: row.cost + missed.cost,
      }))
      .sort(byCost)
      .slice(this.capacity / 2);
    for (const { key } of dropped) this.slots.delete(key);
    this.mostDropped = dropped[0] ?? this.mostDropped;
    this.isApproximate = true;
  }
}
