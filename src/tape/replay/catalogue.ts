import { hash } from 'node:crypto';
import type { Entry } from '../har/read-entry.js';
import type { Unplayable } from '../har/read-response.js';
import { Nearest } from './nearest.js';

/** Where a response lies in the spool: its head as JSON, then its body. */
export interface Track {
  readonly start: number;
  readonly bodyStart: number;
  readonly end: number;
  readonly status: number;
  readonly startedAt: number;
}

/** The responses to one request, in the order in which they were asked for. */
export type Run = readonly Track[];

export interface Query {
  readonly method: string;
  readonly url: string;
  /** Best first. */
  readonly digests: readonly string[];
  readonly range: string | undefined;
}

export interface Neighbour {
  readonly method: string;
  readonly url: string;
}

/** Enough to tell URLs apart for a person, and a bound on what each entry keeps in memory. */
const REMEMBERED_URL_LENGTH = 1_000;

/** Finds a tape's responses by request. It holds neither heads nor bodies. */
export class Catalogue {
  private readonly runs = new Map<string, Track[]>();
  private readonly unplayable = new Map<string, Unplayable>();
  private readonly neighbours = new Nearest<Neighbour>();
  private readonly unsorted = new Set<Track[]>();

  add(entry: Entry, outcome: Track | Unplayable): void {
    const url = shortened(entry.url);
    this.neighbours.add(url, { method: entry.method, url });
    for (const digest of entry.digests) {
      const key = keyOf(entry, digest, entry.range);
      if (typeof outcome === 'string') this.unplayable.set(key, outcome);
      else this.addTrack(key, outcome);
    }
  }

  /** A recording lists entries as they finish, and HAR 1.2 leaves sorting to the reader. */
  sort(): void {
    for (const run of this.unsorted) run.sort((a, b) => a.startedAt - b.startedAt);
    this.unsorted.clear();
  }

  find(query: Query): Run | undefined {
    return firstOf(this.runs, query);
  }

  whyUnplayable(query: Query): Unplayable | undefined {
    return firstOf(this.unplayable, query);
  }

  nearest(url: string): Neighbour | undefined {
    return this.neighbours.find(shortened(url));
  }

  private addTrack(key: string, track: Track): void {
    const run = this.runs.get(key);
    if (!run) return void this.runs.set(key, [track]);
    if (track.startedAt < (run.at(-1)?.startedAt ?? 0)) this.unsorted.add(run);
    run.push(track);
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
