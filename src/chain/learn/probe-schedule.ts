import { ProxyError } from '../../http/proxy-error.js';
import type { Outcome } from '../verdict.js';

export const FIRST_PROBE_MS = 5_000;
const MAX_PROBE_MS = 300_000;
/** Each probe of a route that times out holds a page up, so the first comes later. */
const FIRST_PROBE_AFTER_TIMEOUT_MS = 60_000;

/** How long a failing route is left alone after so many probes: 5 s, doubling up to 5 minutes. */
export function waitAfter(probes: number): number {
  return Math.min(FIRST_PROBE_MS * 2 ** probes, MAX_PROBE_MS);
}

export function firstWaitAfter(outcome: Outcome): number {
  const isTimeout = outcome instanceof ProxyError && outcome.isTimeout;
  return isTimeout ? FIRST_PROBE_AFTER_TIMEOUT_MS : FIRST_PROBE_MS;
}
