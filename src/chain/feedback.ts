// Feeds the results of attempts into end proxy health and the per-host circuit breakers.
import { headerValue } from '../http/headers.js';
import { ProxyError } from '../http/proxy-error.js';
import type { HostBreakers } from './breakers.js';
import type { HealthTracker } from './health.js';
import { hopKey, memberKey, type Egress } from './plan.js';
import type { Outcome, Verdict } from './verdict.js';

/** An attempt that was followed by another. */
export interface FailedAttempt {
  readonly egress: Egress;
  readonly outcome: Outcome;
  readonly verdict: Verdict;
}

const REFUSALS_TO_SKIP = 3;
/** Higher for a whole pool, since the host may accept another of its members. */
const REFUSALS_TO_SKIP_POOL = 2 * REFUSALS_TO_SKIP;

export function noteHealth(
  health: HealthTracker,
  { member }: Egress,
  outcome: Outcome,
  ms: number,
): void {
  if (!member) return;
  if (!(outcome instanceof ProxyError)) health.noteAnswer(member, ms);
  else if (outcome.kind === 'end-proxy-refused') health.noteRefusal(member, outcome.message);
  else if (outcome.details.stage === 'end-proxy') health.noteUnreachable(member, outcome.message);
}

/**
 * An end proxy that is silent after CONNECT may only be waiting for a dead site. It is blamed once
 * another has reached that site.
 */
export function blameTimeouts(health: HealthTracker, failures: readonly FailedAttempt[]): void {
  for (const { egress, outcome, verdict } of failures) {
    const timedOut = verdict === 'replace' && outcome instanceof ProxyError;
    if (timedOut && egress.member && outcome.details.stage === 'tunnel') {
      health.noteUnreachable(egress.member, outcome.message);
    }
  }
}

export function routeKeysOf({ hop, member }: Egress): string[] {
  return member && hop.members.length > 1 ? [hopKey(hop), memberKey(member)] : [hopKey(hop)];
}

/** Call only if the request got through: a URL that every hop refuses says nothing about a hop. */
export function learn(
  breakers: HostBreakers,
  host: string,
  winner: Egress,
  failures: FailedAttempt[],
): void {
  for (const routeKey of routeKeysOf(winner)) breakers.noteSuccess(host, routeKey);
  const refusals = failures.filter(({ verdict }) => verdict === 'backoff');
  const blamed = new Set([winner.hop]);
  for (const { egress, outcome } of refusals) {
    const isPool = egress.hop.members.length > 1;
    const waitMs = retryAfterMs(outcome);
    if (isPool && egress.member) {
      breakers.noteRefusal(host, memberKey(egress.member), REFUSALS_TO_SKIP, waitMs);
    }
    if (blamed.has(egress.hop)) continue;
    blamed.add(egress.hop);
    // Retry-After applies to one address, not to a whole pool.
    if (isPool) breakers.noteRefusal(host, hopKey(egress.hop), REFUSALS_TO_SKIP_POOL, 0);
    else breakers.noteRefusal(host, hopKey(egress.hop), REFUSALS_TO_SKIP, waitMs);
  }
}

/** RFC 9110 section 10.2.3: seconds, or a date. */
function retryAfterMs(outcome: Outcome): number {
  if (outcome instanceof ProxyError) return 0;
  const value = headerValue(outcome.headers, 'retry-after') ?? '';
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return ms > 0 ? ms : 0;
}
