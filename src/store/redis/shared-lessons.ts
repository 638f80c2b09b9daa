import { HOUR_MS } from '../../common/time.js';
import type { LessonChanges } from '../store.js';
import { KEYS } from './keys.js';
import type { Link } from './link.js';
import { script } from './script.js';

const CHANGES_KEPT = 10_000;
const STREAM_LIFE_MS = HOUR_MS;

/** Reading before writing keeps a daemon's own changes out of what it gets back. */
const TRADE = script(`
local lessons, cursor = KEYS[1], ARGV[1]
local theirs = redis.call('XRANGE', lessons, '(' .. cursor, '+')
for at = 2, #ARGV, 2 do
  redis.call('XADD', lessons, 'MAXLEN', ${CHANGES_KEPT}, '*', 'key', ARGV[at], 'lesson', ARGV[at + 1])
end
if #ARGV > 1 then redis.call('PEXPIRE', lessons, ${STREAM_LIFE_MS}) end
local last = redis.call('XREVRANGE', lessons, '+', '-', 'COUNT', 1)[1]
return { last and last[1] or '0-0', theirs }`);

type Entry = [id: string, fields: ['key', string, 'lesson', string]];

/** What the fleet has learned, as a stream of changes that each daemon reads at its own pace. */
export class SharedLessons {
  private cursor = '0-0';

  constructor(private readonly link: Link) {}

  async sync(ours: LessonChanges): Promise<LessonChanges> {
    const args = [this.cursor, ...[...ours].flatMap(([key, lesson]) => [key, lesson ?? ''])];
    const [cursor, entries] = await this.link.run<[string, Entry[]]>(TRADE, [KEYS.lessons], args);
    this.cursor = cursor;
    const theirs = new Map<string, string | null>();
    for (const [, [, key, , lesson]] of entries) {
      // Ours came later in the stream, so that is what the others end up with.
      if (!ours.has(key)) theirs.set(key, lesson || null);
    }
    return theirs;
  }
}
