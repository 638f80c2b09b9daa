import { HOUR_MS } from '../../common/time.js';
import type { BreakerChanges } from '../store.js';
import type { RedisClient } from './client.js';
import { KEYS } from './keys.js';
import { script } from './script.js';

const MAX_CHANGES = 10_000;
const STREAM_TTL_MS = HOUR_MS;

/** Reading before writing keeps a daemon's own changes out of what it gets back. */
const EXCHANGE = script(`
local lessons, cursor = KEYS[1], ARGV[1]
local theirs = redis.call('XRANGE', lessons, '(' .. cursor, '+')
for at = 2, #ARGV, 2 do
  redis.call('XADD', lessons, 'MAXLEN', ${MAX_CHANGES}, '*', 'key', ARGV[at], 'lesson', ARGV[at + 1])
end
if #ARGV > 1 then redis.call('PEXPIRE', lessons, ${STREAM_TTL_MS}) end
local last = redis.call('XREVRANGE', lessons, '+', '-', 'COUNT', 1)[1]
return { last and last[1] or '0-0', theirs }`);

type Entry = [id: string, fields: ['key', string, 'lesson', string]];

/** What the fleet has learned, as a stream of changes that each daemon reads at its own pace. */
export class SharedBreakers {
  private cursor = '0-0';

  constructor(private readonly client: RedisClient) {}

  async sync(ours: BreakerChanges): Promise<BreakerChanges> {
    const args = [this.cursor, ...[...ours].flatMap(([key, breaker]) => [key, breaker ?? ''])];
    const [cursor, entries] = await this.client.run<[string, Entry[]]>(
      EXCHANGE,
      [KEYS.breakers],
      args,
    );
    this.cursor = cursor;
    const theirs = new Map<string, string | null>();
    for (const [, [, key, , breaker]] of entries) {
      // Ours came later in the stream, so that is what the others end up with.
      if (!ours.has(key)) theirs.set(key, breaker || null);
    }
    return theirs;
  }
}
