import { hash } from 'node:crypto';
import type { HarEntry } from '../har/read-entry.js';
import type { Unplayable } from '../har/read-response.js';
import { PrefixTree } from './prefix-tree.js';

/** Where a response lies in the spool: its head as JSON, then its body. */
export interface ResponseRef {
  readonly start: number;
  readonly bodyStart: number;
  readonly end: number;
  readonly status: number;
  readonly startedAt: number;
}

/** The responses to one request, in the order in which they were asked for. */
export type ResponseSequence = readonly ResponseRef[];

export interface Query {
  readonly method: string;
  readonly url: string;
  /** Best first. */
  readonly digests: readonly string[];
  readonly range: string | undefined;
}

export interface NearestEntry {
  readonly method: string;
  readonly url: string;
}

/** Enough to tell URLs apart for a person, and a bound on what each entry keeps in memory. */
const REMEMBERED_URL_LENGTH = 1_000;

/** Finds a tape's responses by request. It holds neither heads nor bodies. */
export class ReplayIndex {
  private readonly sequences = new Map<string, ResponseRef[]>();
  private readonly unplayable = new Map<string, Unplayable>();
  private readonly nearestEntries = new PrefixTree<NearestEntry>();
  private readonly unsorted = new Set<ResponseRef[]>();

  add(entry: HarEntry, outcome: ResponseRef | Unplayable): void {
    const url = shortened(entry.url);
    this.nearestEntries.add(url, { method: entry.method, url });
    for (const digest of entry.digests) {
      const key = keyOf(entry, digest, entry.range);
      if (typeof outcome === 'string') this.unplayable.set(key, outcome);
      else this.addResponse(key, outcome);
    }
  }

  /** A recording lists entries as they finish, and HAR 1.2 leaves sorting to the reader. */
  sort(): void {
    for (const sequence of this.unsorted) sequence.sort((a, b) => a.startedAt - b.startedAt);
    this.unsorted.clear();
  }

  find(query: Query): ResponseSequence | undefined {
    return firstOf(this.sequences, query);
  }

  whyUnplayable(query: Query): Unplayable | undefined {
    return firstOf(this.unplayable, query);
  }

  nearest(url: string): NearestEntry | undefined {
    return this.nearestEntries.find(shortened(url));
  }

  private addResponse(key: string, ref: ResponseRef): void {
    const sequence = this.sequences.get(key);
    if (!sequence) return void this.sequences.set(key, [ref]);
    if (ref.startedAt < (sequence.at(-1)?.startedAt ?? 0)) this.unsorted.add(sequence);
    sequence.push(ref);
  }
}

export function shortened(url: string): string {
  if (url.length <= REMEMBERED_URL_LENGTH) return url;
  // A slice would keep the whole string alive.
  return `${Buffer.from(url).toString('latin1', 0, REMEMBERED_URL_LENGTH)}...`;
}

function keyOf({ method, url }: Query, digest: string, range: string | undefined): string {
  return hash('sha256', `${method} ${url}\n${digest}\n${range ?? ''}`, 'base64');
}

/** A server may answer a request for a part with the whole, so we may too. */
function firstOf<T>(byKey: ReadonlyMap<string, T>, query: Query): T | undefined {
  for (const range of new Set([query.range, undefined])) {
    for (const digest of query.digests) {
      const found = byKey.get(keyOf(query, digest, range));
      if (found) return found;
    }
  }
  return undefined;
}
