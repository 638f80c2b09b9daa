import { copyOf } from '../common/text.js';

export interface Totals {
  requests: number;
  paidBytes: number;
  cost: number;
}

interface Slot<Row> {
  readonly key: string;
  readonly row: Row;
  /** The most that its key can have weighed when it was last dropped. */
  readonly missed: number;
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

export function clipped(text: string): string {
  return text.length > MAX_NAME_LENGTH ? copyOf(`${text.slice(0, MAX_NAME_LENGTH)}…`) : text;
}

/**
 * The costliest rows of a stream, in bounded memory. It is Space-Saving (Metwally et al., 2005) with
 * evictions in batches, so a key that is cheap each time but comes often still rises to the top.
 */
export class Ranking<Row extends Totals> {
  /** Set once rows have been dropped. A row that is left may then lack its earliest requests. */
  isApproximate = false;
  private slots = new Map<string, Slot<Row>>();
  private mostDropped = 0;

  /** It is exact for up to `capacity` keys. */
  constructor(private readonly capacity: number) {}

  rowFor(name: string, create: (name: string) => Row): Row {
    const found = this.slots.get(clipped(name));
    if (found) return found.row;
    if (this.slots.size >= this.capacity) this.dropCheapest();
    const key = copyOf(clipped(name));
    const row = create(key);
    this.slots.set(key, { key, row, missed: this.mostDropped });
    return row;
  }

  /** Costliest first. */
  rows(): Row[] {
    return [...this.slots.values()].map(({ row }) => row).sort((a, b) => weightOf(b) - weightOf(a));
  }

  /** Keeps the quarter that has cost the most, and the quarter that may have. */
  private dropCheapest(): void {
    const slots = [...this.slots.values()];
    const known = upperQuartile(slots.map(({ row }) => weightOf(row)));
    const possible = upperQuartile(slots.map(({ row, missed }) => weightOf(row) + missed));
    this.slots = new Map();
    for (const slot of slots) {
      const weight = weightOf(slot.row);
      if (weight > known || weight + slot.missed > possible) this.slots.set(slot.key, slot);
    }
    this.mostDropped = Math.max(this.mostDropped, possible);
    this.isApproximate = true;
  }
}

/** Money counts first. Bytes decide where no hop has a price, and requests where none is paid. */
function weightOf({ cost, paidBytes, requests }: Totals): number {
  return cost * 1e13 + paidBytes + requests / 1e3;
}

function upperQuartile(values: readonly number[]): number {
  return Float64Array.from(values).sort()[Math.floor(values.length * 0.75)] ?? 0;
}
