import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import type { ProxyHealth } from '../../api/proxies.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { LIMITS } from '../../common/limits.js';
import { waitAfter } from '../learn/probe-schedule.js';

const WARNING_INTERVAL_MS = 600_000;
const LATENCY_SMOOTHING = 0.2;

interface HealthState {
  attempts: number;
  failures: number;
  /** Cooldowns since it was last reached. The API calls a member in cooldown `resting`. */
  cooldowns: number;
  cooldownUntil: number;
  /** Until then one request is probing it, and other requests avoid it. */
  probeUntil: number;
  isRefusing: boolean;
  /** Since its last answer. */
  timeouts: number;
  latencyMs?: number;
  lastError?: string;
  /** When a refusal was last logged. */
  warnedAt?: number;
}

/** Passive health of each end proxy. Keyed by the proxy's id, so it survives a config change. */
export class HealthTracker {
  private readonly states = new LRUCache<string, HealthState>(atMost(2 * LIMITS.poolMembers));

  constructor(private readonly now: () => number = Date.now) {}

  isResting({ id }: EndProxy): boolean {
    const state = this.states.peek(id);
    if (!state?.cooldowns) return false;
    return this.now() < Math.max(state.cooldownUntil, state.probeUntil);
  }

  noteAttempt(proxy: EndProxy): void {
    const state = this.stateOf(proxy);
    state.attempts++;
    if (state.cooldowns > 0) state.probeUntil = this.now() + waitAfter(state.cooldowns - 1);
  }

  noteAnswer(proxy: EndProxy, ms: number): void {
    const state = this.stateOf(proxy);
    const earlier = state.latencyMs ?? ms;
    state.latencyMs = earlier + (ms - earlier) * LATENCY_SMOOTHING;
    state.cooldowns = 0;
    state.cooldownUntil = 0;
    state.isRefusing = false;
    state.timeouts = 0;
  }

  /** The end proxy refused a request. That may concern one site only, so there is no cooldown. */
  noteRefusal(proxy: EndProxy, error: string): void {
    const state = this.stateOf(proxy);
    state.failures++;
    state.timeouts = 0;
    Object.assign(state, { cooldowns: 0, cooldownUntil: 0, isRefusing: true, lastError: error });
  }

  /** It took the connection, and no answer came. The site may be the slow one, so no cooldown. */
  noteTimeout(proxy: EndProxy, error: string): void {
    const state = this.stateOf(proxy);
    state.failures++;
    state.timeouts++;
    state.lastError = error;
  }

  noteUnreachable(proxy: EndProxy, error: string): void {
    const state = this.stateOf(proxy);
    state.failures++;
    state.lastError = error;
    this.rest(proxy);
  }

  rest(proxy: EndProxy): void {
    const state = this.stateOf(proxy);
    // Concurrent requests fail together, and start only one cooldown.
    if (this.now() < state.cooldownUntil) return;
    state.cooldownUntil = this.now() + waitAfter(state.cooldowns++);
    state.probeUntil = 0;
  }

  /** Whether a refusal is worth a line in the log. It is, once in a while for each end proxy. */
  takeWarning(proxy: EndProxy): boolean {
    const state = this.stateOf(proxy);
    if (this.now() - (state.warnedAt ?? -Infinity) < WARNING_INTERVAL_MS) return false;
    state.warnedAt = this.now();
    return true;
  }

  report({ id }: EndProxy): Omit<ProxyHealth, 'hop' | 'proxyUrl'> {
    const state = this.states.peek(id);
    if (!state) return { state: 'untried', attempts: 0, failures: 0 };
    const { attempts, failures, cooldowns, cooldownUntil, latencyMs, lastError } = state;
    const common = { attempts, failures, latencyMs: latencyMs && Math.round(latencyMs), lastError };
    if (this.now() < cooldownUntil) {
      return { state: 'resting', ...common, restingUntil: new Date(cooldownUntil).toISOString() };
    }
    const hasAnswered = latencyMs !== undefined;
    // One timeout after an answer is more likely a slow site.
    const isSilent = state.timeouts > (hasAnswered ? 1 : 0);
    if (cooldowns > 0 || isSilent) return { state: 'unreachable', ...common };
    if (state.isRefusing) return { state: 'refusing', ...common };
    return { state: hasAnswered ? 'healthy' : 'untried', ...common };
  }

  private stateOf({ id }: EndProxy): HealthState {
    let state = this.states.get(id);
    if (!state) {
      state = {
        attempts: 0,
        failures: 0,
        cooldowns: 0,
        cooldownUntil: 0,
        probeUntil: 0,
        isRefusing: false,
        timeouts: 0,
      };
      this.states.set(id, state);
    }
    return state;
  }
}
