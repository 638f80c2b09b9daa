import type { Logger } from 'pino';
import { DAY_MS } from '../common/time.js';
import type { Hop } from '../rules/compile.js';
import type { Budget } from '../rules/schema.js';
import type { UsageCounters } from './counters.js';
import { periodPrefix } from './keys.js';

export const BYTES_PER_GB = 1e9;

export function costOf(bytes: number, costPerGb: number): number {
  return (bytes * costPerGb) / BYTES_PER_GB;
}

// A small transfer may finish: cutting it would waste what it has cost so far.
const GRACE_MS = 250;
const GRACE_BYTES = 1_000_000;

/** What each route has used today and this month. Every route is counted, budget or not. */
export class Budgets {
  private day = -1;
  private prefixes: Record<Budget['per'], string> = { day: '', month: '' };
  /** By hop, the budget and period that the last warning was about. */
  private readonly warnings = new Map<string, { period: string; at: number }>();

  constructor(
    private readonly counters: UsageCounters,
    private readonly log: Logger,
  ) {}

  charge(route: string, bytes: number): void {
    this.counters.add(this.keyFor('day', route), bytes);
    this.counters.add(this.keyFor('month', route), bytes);
  }

  usedBytes(route: string, { per }: Budget): number {
    return this.counters.get(this.keyFor(per, route));
  }

  readonly isSpent = ({ name, budget }: Hop): boolean =>
    budget !== undefined && this.usedBytes(name, budget) >= budget.gb * BYTES_PER_GB;

  /** The names of the hops whose transfers must stop. Warns once of each hop that is spent. */
  dueForCutting(hops: readonly Hop[]): string[] {
    return hops.filter((hop) => this.isSpent(hop) && this.isPastGrace(hop)).map(({ name }) => name);
  }

  private isPastGrace({ name, budget }: Hop): boolean {
    if (!budget) return false;
    const period = `${this.keyFor(budget.per, name)} ${budget.gb}`;
    let warning = this.warnings.get(name);
    if (warning?.period !== period) {
      warning = { period, at: Date.now() };
      this.warnings.set(name, warning);
      this.log.warn({ hop: name, budget }, 'a hop has spent its budget, and no longer applies');
    }
    const excess = this.usedBytes(name, budget) - budget.gb * BYTES_PER_GB;
    return excess > GRACE_BYTES || Date.now() - warning.at > GRACE_MS;
  }

  private keyFor(per: Budget['per'], route: string): string {
    const day = Math.floor(Date.now() / DAY_MS);
    if (day !== this.day) {
      const date = new Date(day * DAY_MS);
      this.day = day;
      this.prefixes = { day: periodPrefix('day', date), month: periodPrefix('month', date) };
    }
    return this.prefixes[per] + route;
  }
}
