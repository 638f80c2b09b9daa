import { LRUCache } from 'lru-cache';
import { LIMITS } from '../../common/limits.js';
import type { ClientConnection } from '../../http/exchange.js';
import type { Exit } from './exit.js';
import type { Visit } from './visit.js';

const MAX_SITE_EXITS = 50_000;
const MAX_EMBEDDED_HOSTS = 20_000;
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
  /** For a host that served a stylesheet, script or frame: the site whose page embedded it. */
  readonly embedders = new LRUCache<string, string>({ max: MAX_EMBEDDED_HOSTS });

  /** The exits that have taken the place of a site's first one, by hop, site and visitor. */
  readonly siteExits = new LRUCache<string, Exit>({
    maxSize: MAX_SITE_EXITS,
    sizeCalculation: () => 1,
  });
  /** Under `rotate: connection`, by hop. */
  readonly connectionExits = new WeakMap<ClientConnection, Map<string, Exit>>();
}

export function keyOf(...parts: string[]): string {
  // A template would keep its parts alive, and the host that a site was cut from.
  return parts.join(' ');
}
