// How a logged request went. router/outcomes.ts says the same of a live one. Pure.
import type { AccessLogLine, Attempt } from '../../api/traffic.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { SiteOutcome } from '../../usage/site-counts.js';

const CLIENT_LEFT = ProxyError.clientGone().status;

/** None for a request that a rule blocked, that its client left, or that was to be asked again. */
export function outcomeOfRequest(entry: AccessLogLine): SiteOutcome | undefined {
  const { refused, action, status, error, servedBy, attempts } = entry;
  if (refused) return 'refused';
  if (action === 'block' || status === CLIENT_LEFT) return undefined;
  if (error !== undefined) return 'failed';
  const isDelivered = servedBy ?? attempts.some(({ outcome }) => outcome === 'delivered');
  return isDelivered ? 'delivered' : undefined;
}

export function outcomeOfAttempt(attempt: Attempt, entry: AccessLogLine): SiteOutcome | undefined {
  if (attempt.sign !== undefined) return 'refused';
  // Off the chain an attempt has no sign, and only its request says that it was a block.
  if (attempt.outcome === 'delivered') return entry.refused ? 'refused' : 'delivered';
  const wasLeft = entry.status === CLIENT_LEFT && attempt === entry.attempts.at(-1);
  return attempt.error === undefined || wasLeft ? undefined : 'failed';
}
