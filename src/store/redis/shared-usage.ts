import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { UnavailableError } from '../../common/errors.js';
import type { UsageBatch, UsageTotals } from '../usage-totals.js';
import type { RedisClient } from './client.js';
import { WRITE_WINDOW_MS } from './connection.js';
import { Journal } from './journal.js';
import { KEYS } from './keys.js';
import { toFields } from './script.js';
import { CLOCK, RESET, RESTORE, SYNC, toSteps, toTotals } from './usage-scripts.js';

/** One to find stale totals, one to find a gap, one to fill it, and one to spare. */
const MAX_ROUNDS = 4;

type SyncReply = ['same' | 'stale' | 'gap'] | ['changed', string[]];

/** The fleet's totals. It keeps what it takes to refill a Redis that has lost them. */
export class SharedUsage {
  /** The last batch that was offered has not been confirmed. */
  isBehind = false;
  private readonly run = randomUUID();
  private readonly journal = new Journal();
  /** The hash as last seen. */
  private copy: ReadonlyMap<string, string> = new Map();
  private totals: UsageTotals = toTotals(this.copy);

  constructor(
    private readonly client: RedisClient,
    private readonly log: Logger,
  ) {}

  async sync(batch: UsageBatch): Promise<UsageTotals> {
    const fresh = batch.add.size + batch.rollup.size > 0 ? [batch] : [];
    let hasGap = false;
    this.isBehind = true;
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const reply: SyncReply = hasGap
        ? await this.send([...this.journal.batches(), ...fresh], 0)
        : await this.send(fresh, this.journal.lastSequence());
      if (reply[0] === 'stale') await this.restore();
      else if (reply[0] === 'gap') hasGap = true;
      else {
        if (reply[0] === 'changed') this.adopt(reply[1]);
        for (const confirmed of fresh) this.journal.note(confirmed);
        this.isBehind = false;
        return this.totals;
      }
    }
    throw new UnavailableError('Redis keeps losing the usage totals');
  }

  async reset(): Promise<UsageTotals> {
    const now = await this.client.run<number>(CLOCK, []);
    const args = [String(now + WRITE_WINDOW_MS), new Date().toISOString()];
    const list = await this.client.run<string[]>(RESET, [KEYS.usage], args);
    if (list.length === 0) throw new UnavailableError('Redis was too slow; send the request again');
    this.adopt(list);
    return this.totals;
  }

  private get weight(): string {
    return this.copy.get('weight') ?? '0';
  }

  private send(batches: UsageBatch[], lastConfirmed: number): Promise<SyncReply> {
    const writer = this.copy.get('writer') ?? '';
    const known = [this.run, this.weight, writer, String(lastConfirmed), this.totals.since];
    return this.client.run(SYNC, [KEYS.usage], known.concat(...batches.map(toSteps)));
  }

  private async restore(): Promise<void> {
    const args = [this.weight, ...[...this.copy].flat()];
    const isRestored = (await this.client.run<number>(RESTORE, [KEYS.usage], args)) === 1;
    if (isRestored) this.log.warn('Redis had lost usage totals, so this daemon put them back');
  }

  private adopt(list: string[]): void {
    this.copy = toFields(list);
    this.totals = toTotals(this.copy);
  }
}
