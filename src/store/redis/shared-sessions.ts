import { LIMITS } from '../../common/limits.js';
import { DAY_MS } from '../../common/time.js';
import type { SessionChanges, SessionSync } from '../store.js';
import type { RedisClient } from './client.js';
import { KEYS } from './keys.js';
import { script, toFields } from './script.js';

const MAX_READ_AT_ONCE = 5_000;
/** A name and its stamp. */
const NO_WITNESS = ['', '0'];

/**
 * A hash holds each session, and a sorted set says when each last changed, in microseconds that
 * never repeat. Reading comes first, so that a copy is seen before it is overwritten. The newest
 * change that a daemon saw is its witness: if that is gone, Redis was emptied or rolled back.
 */
const EXCHANGE = script(`
local sessions, changes, cursor = KEYS[1], KEYS[2], ARGV[1]
local wasLost = tonumber(redis.call('ZSCORE', changes, ARGV[2]) or 0) < tonumber(ARGV[3])
local theirs = {}
local function newest() return redis.call('ZRANGE', changes, -1, -1, 'WITHSCORES') end
local function answer() return { cursor, theirs, newest(), wasLost and 1 or 0 } end
local changed = redis.call(
  'ZRANGEBYSCORE', changes, '(' .. cursor, '+inf', 'WITHSCORES', 'LIMIT', 0, ${MAX_READ_AT_ONCE})
for at = 1, #changed, 2 do
  cursor = changed[at + 1]
  local session = redis.call('HGET', sessions, changed[at])
  if session then
    table.insert(theirs, changed[at])
    table.insert(theirs, session)
  end
end
if #ARGV == 3 then return answer() end

local stamp = math.max(nowMs() * 1000, tonumber(newest()[2] or 0))
for at = 4, #ARGV, 2 do
  stamp = stamp + 1
  redis.call('HSET', sessions, ARGV[at], ARGV[at + 1])
  redis.call('ZADD', changes, string.format('%.0f', stamp), ARGV[at])
end
for _, name in ipairs(redis.call('ZRANGE', changes, 0, -1 - ${LIMITS.rememberedSessions})) do
  redis.call('ZREM', changes, name)
  redis.call('HDEL', sessions, name)
end
redis.call('PEXPIRE', sessions, ${DAY_MS})
redis.call('PEXPIRE', changes, ${DAY_MS})
return answer()`);

/** The fleet's named sessions. A daemon that starts later reads them all. */
export class SharedSessions {
  private cursor = '0';
  private witness = NO_WITNESS;

  constructor(private readonly client: RedisClient) {}

  async sync(ours: SessionChanges): Promise<SessionSync> {
    const [cursor, theirs, newest, lost] = await this.client.run<
      [string, string[], string[], number]
    >(
      EXCHANGE,
      [KEYS.sessions, KEYS.sessionChanges],
      [this.cursor, ...this.witness, ...[...ours].flat()],
    );
    this.cursor = cursor;
    this.witness = newest.length > 0 ? newest : NO_WITNESS;
    return { changes: toFields(theirs), wasLost: lost === 1 };
  }
}
