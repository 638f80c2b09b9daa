import { LRUCache } from 'lru-cache';
import type { ProxyHealth } from '../api/proxies.js';
import type { EndProxy } from '../common/end-proxy.js';
import { LIMITS } from '../common/limits.js';

const FIRST_REST_MS = 5_000;
const LONGEST_REST_MS = 300_000;
const LATENCY_SMOOTHING = 0.2;

interface Standing {
  attempts: number;
  failures: number;
  /** Rests since it was last reached. */
  rests: number;
  restUntil: number;
  /** Until then, one request is finding out whether it is back, and others keep away. */
  trialUntil: number;
  isRefusing: boolean;
  latencyMs?: number;
  lastError?: string;
}

/** How each end proxy has been doing. It goes by the proxy's id, so it outlives a config change. */
export class Health {
  // A size bound, as `max` would set aside room for every entry at once.
  private readonly standings = new LRUCache<string, Standing>({
    maxSize: 2 * LIMITS.poolMembers,
    sizeCalculation: () => 1,
  });

  constructor(private readonly now: () => number = Date.now) {}

  isResting({ id }: EndProxy): boolean {
    const standing = this.standings.peek(id);
    if (!standing?.rests) return false;
    return this.now() < Math.max(standing.restUntil, standing.trialUntil);
  }

  noteAttempt(proxy: EndProxy): void {
    const standing = this.standingOf(proxy);
    standing.attempts++;
    if (standing.rests > 0) standing.trialUntil = this.now() + restAfter(standing.rests);
  }

  noteAnswer(proxy: EndProxy, ms: number): void {
    const standing = this.standingOf(proxy);
    const earlier = standing.latencyMs ?? ms;
    standing.latencyMs = earlier + (ms - earlier) * LATENCY_SMOOTHING;
    standing.rests = 0;
    standing.restUntil = 0;
    standing.isRefusing = false;
  }

  /** It was reached, and said no. That may be about one site, so it does not rest. */
  noteRefusal(proxy: EndProxy, error: string): void {
    const standing = this.standingOf(proxy);
    standing.failures++;
    Object.assign(standing, { rests: 0, restUntil: 0, isRefusing: true, lastError: error });
  }

  noteUnreachable(proxy: EndProxy, error: string): void {
    const standing = this.standingOf(proxy);
    standing.failures++;
    standing.lastError = error;
    // Requests that were under way together fail together, and count as one.
    if (this.now() < standing.restUntil) return;
    standing.restUntil = this.now() + restAfter(++standing.rests);
    standing.trialUntil = 0;
  }

  report({ id }: EndProxy): Omit<ProxyHealth, 'hop' | 'proxyUrl'> {
    const standing = this.standings.peek(id);
    if (!standing) return { state: 'untried', attempts: 0, failures: 0 };
    const { attempts, failures, rests, restUntil, latencyMs, lastError } = standing;
    const common = { attempts, failures, latencyMs: latencyMs && Math.round(latencyMs), lastError };
    if (this.now() < restUntil) {
      return { state: 'resting', ...common, restingUntil: new Date(restUntil).toISOString() };
    }
    if (rests > 0) return { state: 'unreachable', ...common };
    return { state: standing.isRefusing ? 'refusing' : 'healthy', ...common };
  }

  private standingOf({ id }: EndProxy): Standing {
    let standing = this.standings.get(id);
    if (!standing) {
      standing = {
        attempts: 0,
        failures: 0,
        rests: 0,
        restUntil: 0,
        trialUntil: 0,
        isRefusing: false,
      };
      this.standings.set(id, standing);
    }
    return standing;
  }
}

function restAfter(rests: number): number {
  return Math.min(FIRST_REST_MS * 2 ** (rests - 1), LONGEST_REST_MS);
}
