import { randomUUID } from 'node:crypto';
import type { Denial, QueueUse, SharedThrottles } from '../store.js';
import type { RedisClient } from './client.js';
import { KEYS, throttleKey } from './keys.js';
import { script } from './script.js';

/** A daemon that is silent for this long has crashed, and its places go to the others. */
const LEASE_MS = 5_000;
/** How late a daemon may be in asking again, and still keep its turn. */
const GRACE_MS = 100;
/** Nobody is told when a place comes free, so they ask again: more often if places turn over fast. */
const POLL = { leastMs: 5, mostMs: 200, partOfLastStart: 0.1 };

/** Each queue is a hash, in which each daemon writes its own use, and reads the others'. */
const EXCHANGE = script(`
local daemon, uses, waitedMs = ARGV[1], cjson.decode(ARGV[2]), tonumber(ARGV[3])
local now = nowMs()

local function endOf(use)
  return math.max(use.inFlight > 0 and use.leaseEnd or 0, use.nextStart, use.pauseEnd, use.turnEnd)
end

local function read(key)
  local own = { startedAt = 0, waitingSince = 0, turnEnd = 0 }
  local others = { inFlight = 0, nextStart = 0, pauseEnd = 0, startedAt = 0, ahead = 0, keepUntil = 0 }
  local fields = redis.call('HGETALL', key)
  for at = 1, #fields, 2 do
    local use = cjson.decode(fields[at + 1])
    if fields[at] == daemon then
      own = use
    elseif endOf(use) <= now then
      redis.call('HDEL', key, fields[at])
    else
      if use.leaseEnd > now then others.inFlight = others.inFlight + use.inFlight end
      if waitedMs and use.turnEnd > now and use.waitingSince < now - waitedMs then
        others.ahead = others.ahead + 1
      end
      for _, time in ipairs({ 'nextStart', 'pauseEnd', 'startedAt' }) do
        others[time] = math.max(others[time], use[time])
      end
      others.keepUntil = math.max(others.keepUntil, endOf(use))
    end
  end
  return own, others
end

local function waitFor(use, own, others)
  if others.pauseEnd > now then return others.pauseEnd - now end
  -- A daemon that is still dialling will bring its next start forward, but not to less than this.
  if others.nextStart > now then return math.max(math.min(others.nextStart - now, use.intervalMs), 1) end
  local free = (use.concurrency or math.huge) - use.inFlight - others.inFlight
  if use.intervalMs > 0 then free = math.min(free, 1) end
  if free > others.ahead then return 0 end
  local pollMs = (now - math.max(own.startedAt, others.startedAt)) * ${POLL.partOfLastStart}
  if free > 0 then pollMs = 0 end
  return math.ceil(math.min(math.max(pollMs, ${POLL.leastMs}), ${POLL.mostMs}))
end

local owns, keepUntil, denied, waitMs, pausedMs = {}, {}, nil, 0, 0
for index, key in ipairs(KEYS) do
  local own, others = read(key)
  owns[index], keepUntil[index] = own, others.keepUntil
  local wait = waitedMs and waitFor(uses[index], own, others) or 0
  if wait > waitMs then denied, waitMs, pausedMs = index, wait, math.max(others.pauseEnd - now, 0) end
end

for index, key in ipairs(KEYS) do
  local own, use = owns[index], uses[index]
  own.inFlight = use.concurrency and use.inFlight or 0
  own.leaseEnd, own.nextStart, own.pauseEnd = now + ${LEASE_MS}, now + use.closedMs, now + use.pausedMs
  if waitedMs then
    own.waitingSince = now - waitedMs
    own.turnEnd = index == denied and now + waitMs + ${GRACE_MS} or 0
  end
  if waitedMs and not denied then
    own.startedAt, own.nextStart = now, now + use.closedByStartMs
    if use.concurrency then own.inFlight = own.inFlight + 1 end
  end
  redis.call('HSET', key, daemon, cjson.encode(own))
  redis.call('PEXPIRE', key, math.max(keepUntil[index], endOf(own)) - now)
end
return denied and { denied - 1, waitMs, pausedMs } or {}`);

const COUNT_DAEMONS = script(`
local now = nowMs()
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('ZADD', KEYS[1], now + ${LEASE_MS}, ARGV[1])
redis.call('PEXPIRE', KEYS[1], ${LEASE_MS})
return redis.call('ZCARD', KEYS[1])`);

export class RedisThrottles implements SharedThrottles {
  private readonly daemon = randomUUID();

  constructor(private readonly client: RedisClient) {}

  async start(uses: readonly QueueUse[], waitedMs: number): Promise<Denial | undefined> {
    const [index, waitMs = 0, pausedMs = 0] = await this.exchange(uses, Math.round(waitedMs));
    return index === undefined ? undefined : { index, waitMs, pausedMs };
  }

  async report(uses: readonly QueueUse[]): Promise<void> {
    await this.exchange(uses);
  }

  countDaemons(): Promise<number> {
    return this.client.run(COUNT_DAEMONS, [KEYS.throttlers], [this.daemon]);
  }

  private exchange(uses: readonly QueueUse[], waitedMs?: number): Promise<number[]> {
    const keys = uses.map(({ id }) => throttleKey(id));
    return this.client.run(EXCHANGE, keys, [
      this.daemon,
      JSON.stringify(uses),
      `${waitedMs ?? ''}`,
    ]);
  }
}
