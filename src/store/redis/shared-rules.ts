import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { ignore, UnavailableError } from '../../common/errors.js';
import { Mutex } from '../../common/mutex.js';
import { EMPTY_DOCUMENT } from '../../rules/config/document.js';
import type { RulesDocument } from '../../rules/schema.js';
import type { RedisClient } from './client.js';
import { nextRevision, repairFor, type RulesRevision } from './revisions.js';
import { readRules, writeRules, type Depth, type RulesSnapshot } from './rules-key.js';

/** Time for every daemon to notice that Redis has lost rules, and to put back what it holds. */
const SETTLE_MS = 1_500;
const MAX_CONTENTION_MS = 10_000;
const MAX_PAUSE_MS = 20;

/** This daemon's copy of the fleet's rules, kept in step with Redis in both directions. */
export class SharedRules {
  /** `null`: Redis has none, and we never had any. `undefined`: it has not been read. */
  held: RulesRevision | null | undefined;
  onChange: () => void = ignore;
  private repairedAt = 0;
  private readonly mutex = new Mutex();

  constructor(
    private readonly client: RedisClient,
    private readonly log: Logger,
  ) {}

  async refresh(): Promise<void> {
    await this.mutex.run(() => this.reconcile('revision'));
  }

  async update(change: (stored: RulesDocument) => RulesDocument): Promise<void> {
    const giveUpAt = performance.now() + MAX_CONTENTION_MS;
    while (!(await this.mutex.run(() => this.tryUpdate(change)))) {
      if (performance.now() > giveUpAt) {
        throw new UnavailableError('Redis is too busy to store the change; send it again');
      }
      // A random pause separates daemons that keep colliding.
      await sleep(this.msUntilSettled() + Math.random() * MAX_PAUSE_MS);
    }
  }

  private async tryUpdate(change: (stored: RulesDocument) => RulesDocument): Promise<boolean> {
    // Read whole, so that a document that was damaged in place is not written over.
    const snapshot = await this.reconcile('document');
    if (!snapshot || this.msUntilSettled() > 0) return false;
    const document = change(snapshot.stored?.document ?? EMPTY_DOCUMENT);
    const rules = nextRevision(snapshot.stored, document, snapshot.now());
    const isStored = await writeRules(this.client, snapshot, rules);
    if (isStored) this.held = rules;
    return isStored;
  }

  /** Takes the stored rules, or puts ours back. Returns a snapshot unless it had to repair. */
  private async reconcile(depth: Depth): Promise<RulesSnapshot | undefined> {
    const snapshot = await readRules(this.client, this.held ?? null, depth);
    const repair = this.held && repairFor(this.held, snapshot.stored, snapshot.now());
    if (!repair) {
      this.adopt(snapshot.stored);
      return snapshot;
    }
    this.repairedAt = performance.now();
    if (await writeRules(this.client, snapshot, repair)) {
      this.log.warn('Redis had lost the newest rules, so this daemon put them back');
      this.adopt(repair);
    }
    return undefined;
  }

  private adopt(rules: RulesRevision | null): void {
    if (this.held !== undefined && this.held?.revision === rules?.revision) return;
    this.held = rules;
    this.onChange();
  }

  /** A Redis that we have only just reached may have only just restarted. */
  private msUntilSettled(): number {
    const unsettledAt = Math.max(this.client.connectedAt, this.repairedAt);
    return Math.max(0, unsettledAt + SETTLE_MS - performance.now());
  }
}
