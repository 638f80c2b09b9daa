// What attempts teach: about the end proxy's health, and about what the host refuses.
import { headerValue } from '../http/headers.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Health } from './health.js';
import { hopWay, memberWay, type Leg } from './itinerary.js';
import type { Lessons } from './lessons.js';
import type { Outcome, Verdict } from './verdict.js';

/** An attempt that was followed by another. */
export interface Setback {
  readonly leg: Leg;
  readonly outcome: Outcome;
  readonly verdict: Verdict;
}

const REFUSALS_TO_SKIP = 3;
/** A pool is given the chance to show that another of its members is welcome. */
const REFUSALS_TO_SKIP_POOL = 2 * REFUSALS_TO_SKIP;

export function noteHealth(health: Health, { member }: Leg, outcome: Outcome, ms: number): void {
  if (!member) return;
  if (!(outcome instanceof ProxyError)) health.noteAnswer(member, ms);
  else if (outcome.kind === 'end-proxy-refused') health.noteRefusal(member, outcome.message);
  else if (outcome.details.stage === 'end-proxy') health.noteUnreachable(member, outcome.message);
}

/**
 * An end proxy that is silent after CONNECT may only be waiting for a dead site. It is blamed once
 * another has reached that site.
 */
export function blameSilence(health: Health, setbacks: readonly Setback[]): void {
  for (const { leg, outcome, verdict } of setbacks) {
    const wasSilent = verdict === 'replace' && outcome instanceof ProxyError;
    if (wasSilent && leg.member && outcome.details.stage === 'tunnel') {
      health.noteUnreachable(leg.member, outcome.message);
    }
  }
}

export function waysOf({ hop, member }: Leg): string[] {
  return member && hop.members.length > 1 ? [hopWay(hop), memberWay(member)] : [hopWay(hop)];
}

/** Only for a request that got through: a URL that is forbidden everywhere teaches nothing. */
export function learn(lessons: Lessons, host: string, winner: Leg, setbacks: Setback[]): void {
  for (const way of waysOf(winner)) lessons.noteSuccess(host, way);
  const refusals = setbacks.filter(({ verdict }) => verdict === 'backoff');
  const blamed = new Set([winner.hop]);
  for (const { leg, outcome } of refusals) {
    const isPool = leg.hop.members.length > 1;
    const waitMs = retryAfterMs(outcome);
    if (isPool && leg.member) {
      lessons.noteRefusal(host, memberWay(leg.member), REFUSALS_TO_SKIP, waitMs);
    }
    if (blamed.has(leg.hop)) continue;
    blamed.add(leg.hop);
    // Retry-After spoke of one address, not of a whole pool.
    if (isPool) lessons.noteRefusal(host, hopWay(leg.hop), REFUSALS_TO_SKIP_POOL, 0);
    else lessons.noteRefusal(host, hopWay(leg.hop), REFUSALS_TO_SKIP, waitMs);
  }
}

/** RFC 9110 section 10.2.3: seconds, or a date. */
function retryAfterMs(outcome: Outcome): number {
  if (outcome instanceof ProxyError) return 0;
  const value = headerValue(outcome.headers, 'retry-after') ?? '';
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return ms > 0 ? ms : 0;
}
