// Reads the stored rules, and replaces them by compare-and-set.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError, messageOf, UnavailableError } from '../../common/errors.js';
import { NoReplyError, SetupError, type RedisClient } from './client.js';
import { WRITE_WINDOW_MS } from './connection.js';
import { KEYS, receiptKey, RULES_CHANNEL } from './keys.js';
import { parseRevision, type RulesRevision } from './revisions.js';
import { script, toFields } from './script.js';

const RECEIPT_TTL_MS = 60_000;

const READ = script(`
if redis.call('HGET', KEYS[1], 'revision') == ARGV[1] then return { nowMs() } end
return { nowMs(), redis.call('HGETALL', KEYS[1]) }`);

const WRITE = script(`
local rules, receipt = KEYS[1], KEYS[2]
local expected, notAfter, origin, revision, document = unpack(ARGV)
if redis.call('EXISTS', receipt) == 1 then return 1 end
if nowMs() > tonumber(notAfter) then return 0 end
if (redis.call('HGET', rules, 'revision') or '') ~= expected then return 0 end
redis.call('HSET', rules, 'origin', origin, 'revision', revision, 'document', document)
redis.call('SET', receipt, revision, 'PX', ${RECEIPT_TTL_MS})
redis.pcall('PUBLISH', '${RULES_CHANNEL}', revision)
return 1`);

export interface RulesSnapshot {
  readonly stored: RulesRevision | null;
  /** The time by the clock of Redis, never ahead of it. */
  now(): number;
}

/** At `revision`, the document is fetched only if Redis no longer holds the one that is known. */
export type Depth = 'revision' | 'document';

export async function readRules(
  client: RedisClient,
  known: RulesRevision | null,
  depth: Depth,
): Promise<RulesSnapshot> {
  const revision = known && depth === 'revision' ? String(known.revision) : 'none';
  const [time, list] = await client.run<[number, string[]?]>(READ, [KEYS.rules], [revision]);
  const readAt = performance.now();
  return {
    stored: list ? await toRevision(toFields(list), known) : known,
    now: () => time + Math.floor(performance.now() - readAt),
  };
}

async function toRevision(
  fields: ReadonlyMap<string, string>,
  known: RulesRevision | null,
): Promise<RulesRevision | null> {
  try {
    return fields.size > 0 ? await parseRevision(fields, known) : null;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new SetupError(
      `the rules in the Redis key ${KEYS.rules} cannot be read: ${error.message}. They were left as they are: upgrade this daemon, or mend or delete the key`,
    );
  }
}

/** Returns false if the rules are no longer as they were read, or the write came too late. */
export async function writeRules(
  client: RedisClient,
  over: RulesSnapshot,
  rules: RulesRevision,
): Promise<boolean> {
  const keys = [KEYS.rules, receiptKey(randomUUID())];
  const document = JSON.stringify(rules.document);
  const args = [
    over.stored?.revision ?? '',
    over.now() + WRITE_WINDOW_MS,
    rules.origin,
    rules.revision,
    document,
  ].map(String);
  const send = async (): Promise<boolean> => (await client.run<number>(WRITE, keys, args)) === 1;

  const windowEnd = performance.now() + WRITE_WINDOW_MS;
  try {
    return await send();
  } catch (error) {
    if (!(error instanceof NoReplyError)) throw error;
  }
  // After the write window, Redis has applied the write or never will. The receipt says which.
  await sleep(Math.max(0, windowEnd - performance.now()));
  try {
    await client.connect();
    return await send();
  } catch (error) {
    throw new UnavailableError(
      `${messageOf(error)}. It went away while the change was being stored, so check the rules once it is back`,
    );
  }
}
