// Says how a request's attempts went. Pure.
import type { Attempt } from '../api/traffic.js';
import type { ProxyError } from '../http/proxy-error.js';
import type { SiteOutcome } from '../usage/site-counts.js';
import { isBackoffStatus, type RequestContext } from './request-context.js';

/** None for an attempt that says nothing of its hop, or whose answer was neither a block nor used. */
export function outcomeOf(
  attempt: Attempt,
  context: RequestContext,
  failure: ProxyError | undefined,
): SiteOutcome | undefined {
  if (isBlock(attempt, context)) return 'refused';
  if (attempt.outcome === 'delivered') return 'delivered';
  // A 4xx of our own: the client has left, or we would not send the request.
  const isOurs = failure && failure.status < 500 && attempt === context.attempts.at(-1);
  return attempt.error === undefined || isOurs ? undefined : 'failed';
}

/** Whether the answer for the client is a site's block. */
export function isRefused(context: RequestContext): boolean {
  return context.attempts.some((one) => one.outcome === 'delivered' && isBlock(one, context));
}

function isBlock({ sign, status }: Attempt, context: RequestContext): boolean {
  if (sign !== undefined) return true;
  // Off the chain, nothing looks for signs.
  const isOffChain = context.decision.action !== 'chain';
  return isOffChain && status !== undefined && isBackoffStatus(context, status);
}
