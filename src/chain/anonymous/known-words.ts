import { randomInt } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import { quickHash } from '../../common/hash.js';
import { LIMITS } from '../../common/limits.js';
import { decodingsOf, MAX_WORD_LENGTH, MIN_WORD_LENGTH } from '../../rules/direct/names.js';

/** For each word's digest, that of its first letters. The least recently seen come first. */
type SiteWords = Map<number, number>;

/** When all the words together pass their bound, lists longer than this are cut first. */
const SHORT_LIST = 64;
const CANDIDATE = /[a-z\d.]{12,}/g;
/** A text that begins this many words counts as holding one, which keeps the search short. */
const MAX_FALSE_STARTS = 64;
/** Odd, and unknown to sites. */
const BASE = 2 * randomInt(2 ** 20, 2 ** 29) + 1;
const WEIGHT_PAST_WINDOW = hashOf(`\u0001${'\0'.repeat(MIN_WORD_LENGTH)}`);

/**
 * NAMING URLS: digests of the words in each session's cookies. A site's words are bounded apart from
 * the others', so that one which sets many cookies loses its own words first.
 */
export class KnownWords {
  private readonly sites = new LRUCache<string, SiteWords>({
    ...atMost(LIMITS.wordSites),
    dispose: (words) => this.cut(words, 0),
  });
  private readonly longLists = new Set<SiteWords>();
  /** How many sites have each digest. */
  private readonly counts = new Map<number, number>();
  private total = 0;
  /** Goes up whenever a word is forgotten. */
  evictions = 0;

  get size(): number {
    return this.total;
  }

  add(session: string | undefined, site: string, words: readonly string[]): void {
    const salt = saltOf(session);
    const key = `${salt} ${quickHash(site)}`;
    const known = this.sites.get(key) ?? new Map<number, number>();
    if (known.size === 0) this.sites.set(key, known);
    // The site's own name is in every URL, and says nothing of a visitor.
    const added = words.slice(-LIMITS.mostWordsPerSite).filter((word) => !site.includes(word));
    for (const word of added) {
      const digest = hashOf(word) ^ ~salt;
      const start = hashOf(word.slice(0, MIN_WORD_LENGTH)) ^ salt;
      if (!known.delete(digest)) this.count(digest, start, 1);
      known.set(digest, start);
    }
    if (known.size > SHORT_LIST) this.longLists.add(known);
    // All browser contexts with no session share one list.
    const limit = session === undefined ? LIMITS.mostWordsPerSite : LIMITS.wordsPerSite;
    this.cut(known, Math.max(limit, added.length));

    for (const list of this.longLists) {
      if (this.total <= LIMITS.words) break;
      this.cut(list, SHORT_LIST);
    }
    while (this.total > LIMITS.words) this.sites.pop();
  }

  /** Whether the text holds one of the session's words, also within a longer one or encoded. */
  areIn(session: string | undefined, text: string): boolean {
    if (this.total === 0) return false;
    const salt = saltOf(session);
    const runs = decodingsOf(text).join(' ').toLowerCase().match(CANDIDATE) ?? [];
    let falseStarts = 0;
    for (const run of runs) {
      // Rabin-Karp: the hash of the latest letters, as many as the shortest word has.
      let window = 0;
      for (let end = 0; end < run.length; end++) {
        const start = end + 1 - MIN_WORD_LENGTH;
        const dropped = start > 0 ? Math.imul(run.charCodeAt(start - 1), WEIGHT_PAST_WINDOW) : 0;
        window = (extend(window, run.charCodeAt(end)) - dropped) | 0;
        if (start < 0 || !this.counts.has(window ^ salt)) continue;
        if (this.hasWordAt(run, start, salt) || ++falseStarts > MAX_FALSE_STARTS) return true;
      }
    }
    return false;
  }

  private hasWordAt(run: string, start: number, salt: number): boolean {
    let hash = 0;
    for (let end = start; end < Math.min(run.length, start + MAX_WORD_LENGTH); end++) {
      hash = extend(hash, run.charCodeAt(end));
      if (end + 1 - start >= MIN_WORD_LENGTH && this.counts.has(hash ^ ~salt)) return true;
    }
    return false;
  }

  /** Forgets all but the latest `kept`. */
  private cut(words: SiteWords, kept: number): void {
    for (const [digest, start] of words) {
      if (words.size <= kept) break;
      words.delete(digest);
      this.count(digest, start, -1);
      this.evictions++;
    }
    if (words.size <= SHORT_LIST) this.longLists.delete(words);
  }

  private count(digest: number, start: number, change: 1 | -1): void {
    this.total += change;
    for (const key of [digest, start]) {
      const count = (this.counts.get(key) ?? 0) + change;
      if (count > 0) this.counts.set(key, count);
      else this.counts.delete(key);
    }
  }
}

function saltOf(session = ''): number {
  return quickHash(session) | 0;
}

function extend(hash: number, code: number): number {
  return (Math.imul(hash, BASE) + code) | 0;
}

function hashOf(word: string): number {
  let hash = 0;
  for (let index = 0; index < word.length; index++) hash = extend(hash, word.charCodeAt(index));
  return hash;
}
