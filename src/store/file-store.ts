import { join } from 'node:path';
import { Type } from '@sinclair/typebox';
import { InputError, locate } from '../common/errors.js';
import { readIfPresent, removeDrafts, replaceFile } from '../common/files.js';
import { parseJson } from '../common/json.js';
import { Mutex } from '../common/mutex.js';
import { decodeText } from '../common/text.js';
import { EMPTY_DOCUMENT, parseStoredDocument } from '../rules/config/document.js';
import type { RulesDocument } from '../rules/schema.js';
import { validate } from '../rules/validate.js';
import type { BreakerChanges, SessionSync, Store } from './store.js';
import { afterReset, withBatch, type UsageBatch, type UsageTotals } from './usage-totals.js';

const RULES_FILE = 'rules.json';
const USAGE_FILE = 'usage.json';
const USAGE_VERSION = 1;

const UsageFileSchema = Type.Object({
  version: Type.Literal(USAGE_VERSION, { expected: '1; a higher version needs a newer Shunpike' }),
  since: Type.String(),
  counters: Type.Record(Type.String(), Type.Number()),
});

/** Keeps rules and usage in a folder that this daemon has to itself. */
export class FileStore implements Store {
  readonly isReachable = true;
  private readonly usageWrites = new Mutex();
  private lastSequence = -1;

  private constructor(
    private readonly folder: string,
    public rules: RulesDocument,
    private usage: UsageTotals,
  ) {}

  static async open(folder: string): Promise<FileStore> {
    for (const name of [RULES_FILE, USAGE_FILE]) await removeDrafts(join(folder, name));
    const rules = await readStoredRules(folder);
    const usage = await readStored(join(folder, USAGE_FILE), parseUsage);
    return new FileStore(
      folder,
      rules ?? EMPTY_DOCUMENT,
      usage ?? afterReset({ counters: new Map() }),
    );
  }

  onRules(): void {
    // Nobody else writes here.
  }

  async updateRules(change: (stored: RulesDocument) => RulesDocument): Promise<void> {
    const rules = change(this.rules);
    await replaceFile(join(this.folder, RULES_FILE), `${JSON.stringify(rules, null, 2)}\n`);
    this.rules = rules;
  }

  syncUsage(batch: UsageBatch): Promise<UsageTotals> {
    return this.usageWrites.run(async () => {
      const isNew = batch.sequence > this.lastSequence && batch.add.size + batch.rollup.size > 0;
      if (isNew) await this.writeUsage(withBatch(this.usage, batch));
      this.lastSequence = Math.max(this.lastSequence, batch.sequence);
      return this.usage;
    });
  }

  resetUsage(): Promise<UsageTotals> {
    return this.usageWrites.run(async () => {
      await this.writeUsage(afterReset(this.usage));
      return this.usage;
    });
  }

  /** A lone daemon has no peers, and breakers expire too soon to be worth a file. */
  syncSessions(): Promise<SessionSync> {
    return Promise.resolve({ changes: new Map(), wasLost: false });
  }

  syncBreakers(): Promise<BreakerChanges> {
    return Promise.resolve(new Map());
  }

  close(): Promise<void> {
    return this.usageWrites.idle();
  }

  private async writeUsage(usage: UsageTotals): Promise<void> {
    const counters = Object.fromEntries(usage.counters);
    const text = JSON.stringify({ version: USAGE_VERSION, since: usage.since, counters });
    await replaceFile(join(this.folder, USAGE_FILE), `${text}\n`);
    this.usage = usage;
  }
}

export function readStoredRules(folder: string): Promise<RulesDocument | undefined> {
  return readStored(join(folder, RULES_FILE), parseStoredDocument);
}

function parseUsage(input: unknown): UsageTotals {
  const { since, counters } = validate(UsageFileSchema, input);
  return { since, counters: new Map(Object.entries(counters)) };
}

/** Starting without a file that we cannot read would send traffic direct, or reopen spent budgets. */
async function readStored<T>(path: string, parse: (input: unknown) => T): Promise<T | undefined> {
  const bytes = await readIfPresent(path);
  try {
    return bytes && locate(path, () => parse(parseJson(decodeText(bytes))));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const advice = 'The file was left as it is: mend it, or move it away to start without it.';
    throw new InputError(`${error.message}. ${advice}`);
  }
}
