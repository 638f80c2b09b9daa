import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { HOUR_MS } from '../../common/time.js';
import type { Hop } from '../../rules/compile.js';
import type { BreakerChanges } from '../../store/store.js';
import { FIRST_PROBE_MS, waitAfter } from './probe-schedule.js';

export type TrafficKind = 'pages' | 'assets';

const MAX_BREAKERS = 10_000;
const BREAKER_TTL_MS = HOUR_MS;
const MAX_RETRY_AFTER_MS = 900_000;

export interface Breaker {
  /** Refusals in a row, each of a request that then got through further on. */
  readonly refusals: number;
  readonly probes: number;
  /** When the route is next probed. Zero while the breaker is closed. */
  readonly probeAt: number;
}

/** The circuit breakers behind `learn`: one for each host and route (a hop, or a pool member). */
export class HostBreakers {
  private readonly breakers = new LRUCache<string, Breaker>({
    ...atMost(MAX_BREAKERS),
    ttl: BREAKER_TTL_MS,
  });
  private changes = new Map<string, string | null>();

  constructor(private readonly now: () => number = Date.now) {}

  skips(host: string, routeKey: string): boolean {
    if (this.isEmpty) return false;
    const breaker = this.breakers.peek(keyOf(host, routeKey));
    return breaker !== undefined && this.now() < breaker.probeAt;
  }

  /** If a probe is due, this attempt becomes the probe, and other requests keep skipping. */
  noteAttempt(host: string, routeKey: string): void {
    if (this.isEmpty) return;
    const key = keyOf(host, routeKey);
    const breaker = this.breakers.get(key);
    if (!breaker?.probeAt || this.now() < breaker.probeAt) return;
    const probes = breaker.probes + 1;
    this.put(key, { ...breaker, probes, probeAt: this.now() + waitAfter(probes) });
  }

  /** The breaker opens after `threshold` refusals in a row, or at once if the host says how long to wait. */
  noteRefusal(
    host: string,
    routeKey: string,
    threshold: number,
    retryAfterMs: number,
    firstWaitMs = FIRST_PROBE_MS,
  ): void {
    const key = keyOf(host, routeKey);
    const { refusals = 0, probes = 0, probeAt = 0 } = this.breakers.get(key) ?? {};
    const asked = retryAfterMs > 0 ? this.now() + Math.min(retryAfterMs, MAX_RETRY_AFTER_MS) : 0;
    const earned = refusals + 1 < threshold ? 0 : this.now() + firstWaitMs;
    const next = refusals < threshold ? Math.max(probeAt, earned) : probeAt || earned;
    this.put(key, { refusals: refusals + 1, probes, probeAt: Math.max(next, asked) });
  }

  noteSuccess(host: string, routeKey: string): void {
    if (this.isEmpty) return;
    const key = keyOf(host, routeKey);
    if (this.breakers.delete(key)) this.noteChange(key, null);
  }

  /** The open breakers. */
  list(): { host: string; routeKey: string; breaker: Breaker }[] {
    return [...this.breakers]
      .filter(([, breaker]) => breaker.probeAt > 0)
      .map(([key, breaker]) => {
        const space = key.indexOf(' ');
        return { host: key.slice(0, space), routeKey: key.slice(space + 1), breaker };
      });
  }

  /** Exchanges changes with the other daemons. If that fails, ours are kept for the next time. */
  async sync(exchange: (ours: BreakerChanges) => Promise<BreakerChanges>): Promise<void> {
    const ours = this.changes;
    this.changes = new Map();
    try {
      for (const [key, text] of await exchange(ours)) {
        if (this.changes.has(key)) continue;
        if (text === null) this.breakers.delete(key);
        else this.breakers.set(key, JSON.parse(text) as Breaker);
      }
    } catch (error) {
      for (const [key, text] of ours) if (!this.changes.has(key)) this.noteChange(key, text);
      throw error;
    }
  }

  /** As it mostly is, and then no key need be made. */
  private get isEmpty(): boolean {
    return this.breakers.size === 0;
  }

  private put(key: string, breaker: Breaker): void {
    this.breakers.set(key, breaker);
    if (breaker.probeAt > 0) this.noteChange(key, JSON.stringify(breaker));
  }

  private noteChange(key: string, text: string | null): void {
    if (this.changes.size < MAX_BREAKERS || this.changes.has(key)) this.changes.set(key, text);
  }
}

/** Keys are shared through Redis. Those for pages have no prefix, as 0.1.0 knows no other kind. */
export function hopKey(hop: Hop, traffic: TrafficKind): string {
  return `${prefixOf(traffic)}hop:${hop.name}`;
}

export function memberKey(member: EndProxy, traffic: TrafficKind): string {
  return `${prefixOf(traffic)}member:${member.id}`;
}

function prefixOf(traffic: TrafficKind): string {
  return traffic === 'assets' ? 'assets:' : '';
}

function keyOf(host: string, routeKey: string): string {
  return `${host} ${routeKey}`;
}
