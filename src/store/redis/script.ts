import { hash } from 'node:crypto';

/** Lua that Redis runs with nothing in between. */
export interface Script {
  readonly source: string;
  /** The name by which Redis remembers it. */
  readonly sha1: string;
}

/** Times come from Redis, the one clock that all daemons share. */
const PRELUDE = `
local function nowMs()
  local time = redis.pcall('TIME')
  -- Redis 7.0 does not say which command an ACL refused.
  if time.err then error({ err = "NOPERM no right to the 'time' command" }) end
  return time[1] * 1000 + math.floor(time[2] / 1000)
end`;

export function script(body: string): Script {
  const source = PRELUDE + body;
  return { source, sha1: hash('sha1', source, 'hex') };
}

/** Redis lists a hash as name, value, name, value. */
export function toFields(list: readonly string[]): Map<string, string> {
  const fields = new Map<string, string>();
  for (let at = 0; at < list.length; at += 2) fields.set(list[at] ?? '', list[at + 1] ?? '');
  return fields;
}
