// The totals are one hash. Beside the counters it records which batches of which daemon they hold,
// so that any copy of it, however old, says exactly what it lacks.
import { DAY_MS } from '../../common/time.js';
import { BUDGET_PREFIX, type UsageBatch, type UsageTotals } from '../usage-totals.js';
import { script } from './script.js';

/** How long after its last batch a daemon's run is remembered. */
export const RUN_TTL_MS = DAY_MS;
const RUN_PREFIX = 'run/';

/**
 * Answers `same`, `changed` with the hash, or what Redis has lost: `stale` for totals that the
 * daemon has seen, `gap` for batches of its own. With those two it has changed nothing.
 */
export const SYNC = script(`
local usage = KEYS[1]
local run, knownWeight, knownWriter, lastConfirmed, since = unpack(ARGV, 1, 5)
local record = '${RUN_PREFIX}' .. run
local head = redis.call('HMGET', usage, 'weight', 'writer', record, 'since')
local applied = tonumber(string.match(head[3] or '0', '^%d+'))
if tonumber(head[1] or 0) < tonumber(knownWeight) then return { 'stale' } end
if applied < tonumber(lastConfirmed) then return { 'gap' } end
if #ARGV == 5 and head[1] == knownWeight and head[2] == knownWriter then return { 'same' } end

if not head[4] then redis.call('HSET', usage, 'since', since, 'weight', 0, 'writer', run) end

if applied == 0 and #ARGV > 5 then
  for _, name in ipairs(redis.call('HKEYS', usage)) do
    if string.find(name, '${RUN_PREFIX}', 1, true) == 1 then
      local expiry = tonumber(string.match(redis.call('HGET', usage, name), '%d+$'))
      if expiry < nowMs() then redis.call('HDEL', usage, name) end
    end
  end
end

local isNew = false
for at = 6, #ARGV, 3 do
  local step, subject, value = unpack(ARGV, at, at + 2)
  if step == 'batch' then
    isNew = tonumber(subject) > applied
    if isNew then
      local entry = string.format('%s %.0f', subject, nowMs() + ${RUN_TTL_MS})
      redis.call('HSET', usage, record, entry, 'writer', run .. ' ' .. subject)
      redis.call('HINCRBY', usage, 'weight', value)
    end
  elseif isNew and step == 'add' then
    redis.call('HINCRBYFLOAT', usage, subject, value)
  elseif isNew then
    local amount = redis.call('HGET', usage, subject)
    if amount and step == 'rollup' then redis.call('HINCRBYFLOAT', usage, value, amount) end
    redis.call('HDEL', usage, subject)
  end
end
return { 'changed', redis.call('HGETALL', usage) }`);

/** Puts back a daemon's copy of the hash, unless Redis holds one that has counted as much. */
export const RESTORE = script(`
local usage = KEYS[1]
if tonumber(redis.call('HGET', usage, 'weight') or 0) >= tonumber(ARGV[1]) then return 0 end
-- A Redis that is out of memory refuses a script's first write only, and never a DEL.
redis.call('HSET', usage, 'writer', '')
redis.call('DEL', usage)
for at = 2, #ARGV, 2 do redis.call('HSET', usage, ARGV[at], ARGV[at + 1]) end
return 1`);

export const CLOCK = script(`
return nowMs()`);

/** Answers with the hash, or with an empty list if it came too late. */
export const RESET = script(`
local usage = KEYS[1]
local notAfter, since = unpack(ARGV)
if nowMs() > tonumber(notAfter) then return {} end
redis.call('HSET', usage, 'since', since, 'writer', 'reset ' .. since)
redis.call('HINCRBY', usage, 'weight', 1)
for _, name in ipairs(redis.call('HKEYS', usage)) do
  local prefix = string.match(name, '^[^/]*/')
  if prefix and prefix ~= '${BUDGET_PREFIX}' and prefix ~= '${RUN_PREFIX}' then
    redis.call('HDEL', usage, name)
  end
end
return redis.call('HGETALL', usage)`);

/** A batch as SYNC takes it: three arguments for each step. */
export function toSteps({ sequence, add, rollup }: UsageBatch): string[] {
  const steps = ['batch', String(sequence), String(weightOf(add))];
  for (const [key, amount] of add) steps.push('add', key, String(amount));
  for (const [from, into] of rollup)
    steps.push(into === null ? 'drop' : 'rollup', from, into ?? '');
  return steps;
}

/** Weight only grows, by bytes counted. Of two copies, the one that has counted more is kept. */
function weightOf(add: UsageBatch['add']): number {
  let weight = 1;
  for (const [key, bytes] of add) if (key.startsWith(BUDGET_PREFIX)) weight += Math.abs(bytes);
  return Math.ceil(weight);
}

export function toTotals(fields: ReadonlyMap<string, string>): UsageTotals {
  const counters = new Map<string, number>();
  for (const [name, value] of fields) {
    if (name.includes('/') && !name.startsWith(RUN_PREFIX)) counters.set(name, Number(value));
  }
  return { since: fields.get('since') ?? new Date().toISOString(), counters };
}
