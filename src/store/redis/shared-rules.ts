import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { ignore, UnavailableError } from '../../common/errors.js';
import { Serial } from '../../common/serial.js';
import { EMPTY_DOCUMENT } from '../../rules/document.js';
import type { RulesDocument } from '../../rules/schema.js';
import { nextEdition, repairFor, type Edition } from './editions.js';
import type { Link } from './link.js';
import { readRules, writeRules, type Depth, type Reading } from './rules-key.js';

/** Time for every daemon to notice that Redis has lost rules, and to put back what it holds. */
const SETTLE_MS = 1_500;
const LONGEST_CONTEST_MS = 10_000;
const LONGEST_PAUSE_MS = 20;

/** This daemon's copy of the fleet's rules, kept in step with Redis in both directions. */
export class SharedRules {
  /** `null`: Redis has none, and we never had any. `undefined`: it has not been read. */
  held: Edition | null | undefined;
  onChange: () => void = ignore;
  private repairedAt = 0;
  private readonly turns = new Serial();

  constructor(
    private readonly link: Link,
    private readonly log: Logger,
  ) {}

  async refresh(): Promise<void> {
    await this.turns.run(() => this.reconcile('revision'));
  }

  async update(change: (stored: RulesDocument) => RulesDocument): Promise<void> {
    const giveUpAt = performance.now() + LONGEST_CONTEST_MS;
    while (!(await this.turns.run(() => this.tryUpdate(change)))) {
      if (performance.now() > giveUpAt) {
        throw new UnavailableError('Redis is too busy to store the change; send it again');
      }
      // A random pause separates daemons that keep colliding.
      await sleep(this.msUntilSettled() + Math.random() * LONGEST_PAUSE_MS);
    }
  }

  private async tryUpdate(change: (stored: RulesDocument) => RulesDocument): Promise<boolean> {
    // Read whole, so that a document that was damaged in place is not written over.
    const reading = await this.reconcile('document');
    if (!reading || this.msUntilSettled() > 0) return false;
    const document = change(reading.stored?.document ?? EMPTY_DOCUMENT);
    const edition = nextEdition(reading.stored, document, reading.now());
    const isStored = await writeRules(this.link, reading, edition);
    if (isStored) this.held = edition;
    return isStored;
  }

  /** Takes the stored rules, or puts ours back. Returns a reading only if there was nothing to mend. */
  private async reconcile(depth: Depth): Promise<Reading | undefined> {
    const reading = await readRules(this.link, this.held ?? null, depth);
    const repair = this.held && repairFor(this.held, reading.stored, reading.now());
    if (!repair) {
      this.adopt(reading.stored);
      return reading;
    }
    this.repairedAt = performance.now();
    if (await writeRules(this.link, reading, repair)) {
      this.log.warn('Redis had lost the newest rules, so this daemon put them back');
      this.adopt(repair);
    }
    return undefined;
  }

  private adopt(edition: Edition | null): void {
    if (this.held !== undefined && this.held?.revision === edition?.revision) return;
    this.held = edition;
    this.onChange();
  }

  /** A Redis that we have only just reached may have only just restarted. */
  private msUntilSettled(): number {
    const unsettledAt = Math.max(this.link.connectedAt, this.repairedAt);
    return Math.max(0, unsettledAt + SETTLE_MS - performance.now());
  }
}
