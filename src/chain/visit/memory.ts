import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import { LIMITS } from '../../common/limits.js';
import type { ClientConnection } from '../../http/exchange.js';
import type { Exit } from './exit.js';
import type { Visit } from './visit.js';

const MAX_SITE_EXITS = 50_000;
const MAX_LINKS = 20_000;
const MAX_REPLACEMENTS = 1_000;
const REPLACEMENT_MS = 30_000;
/** A longer key counts as several visits, so that long session names cannot multiply the memory. */
const KEY_LENGTH_PER_VISIT = 128;

/** The tables of all visitors together, so that each bound holds for the whole daemon. */
export class VisitorMemory {
  /** By site and visitor. */
  readonly visits = new LRUCache<string, Visit>({
    maxSize: LIMITS.visits,
    sizeCalculation: (_, key) => Math.ceil(key.length / KEY_LENGTH_PER_VISIT),
  });
  /** Contexts with no session are one visitor, but each has HTTP/2 connections of its own. */
  readonly connectionVisits = new WeakMap<ClientConnection, Visit>();
  readonly usedConnections = new WeakSet<ClientConnection>();
  /** For a host that served a frame, script or stylesheet: the site whose page embedded it. */
  readonly embedders = new LRUCache<string, { site: string; isGuess: boolean }>(atMost(MAX_LINKS));
  /** By the URL that a page was redirected to. */
  readonly redirects = new LRUCache<string, { visit: Visit; at: number }>(atMost(MAX_LINKS));
  /** For traffic with no session: the site of each client address's latest page. */
  readonly latestPages = new LRUCache<string, string>(atMost(MAX_LINKS));

  /** The exits that have taken the place of a site's first one, by hop, site and visitor. */
  readonly siteExits = new LRUCache<string, Exit>(atMost(MAX_SITE_EXITS));
  /** By the dead exit, so that requests which find it dead together take the same new one. */
  readonly replacements = new LRUCache<string, Exit>({
    ...atMost(MAX_REPLACEMENTS),
    ttl: REPLACEMENT_MS,
  });
  /** Under `rotate: connection`, by hop. */
  readonly connectionExits = new WeakMap<ClientConnection, Map<string, Exit>>();
}

export function keyOf(...parts: string[]): string {
  // A template would keep its parts alive, and the host that a site was cut from.
  return parts.join(' ');
}
