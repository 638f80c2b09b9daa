// Whether a request's attempts suggest that the site refuses our handshake, and not an address. Pure.
import { isSafe } from '../../http/exchange.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { PlannedRequest } from '../planned-request.js';
import type { AttemptResult } from '../sender.js';
import { isChallenge } from '../verdict.js';
import type { Position } from '../visit/exit.js';

/** Whether every exit that reached the site got a 403 or a challenge, and nothing was acted on. */
export function isRefusedEverywhere(results: readonly AttemptResult[], method: string): boolean {
  const last = results.at(-1);
  if (!last || last.outcome instanceof ProxyError) return false;
  return results.every((result) => {
    const { outcome, sign, needsWhole, record } = result;
    if (outcome instanceof ProxyError) return isSafe(method) || outcome.details.stage !== undefined;
    const { status } = outcome;
    if (isSafe(method) && result !== last && (needsWhole || record.outcome === 'retried'))
      return true;
    if (status === 403) return sign !== undefined;
    const isOverload = status === 429 || (status >= 500 && status < 600);
    return isChallenge(result) && !isOverload && (isSafe(method) || status >= 400);
  });
}

/** Where a relay would leave from. It is never direct. */
export function relayPositionOf(
  { affinity: { visit, position } }: PlannedRequest,
  results: readonly AttemptResult[],
): Position | undefined {
  // A further try's exit is not the one that the session goes on with.
  const refused = results
    .filter(({ sign, egress }) => sign && !egress.isFurtherTry && !egress.hop.anonymous)
    .map(({ egress: { hop, exit } }) => ({ hop: hop.name, exit }));
  const isSettled = visit?.hasGoodPage === true || visit?.isHeld === true;
  const own = isSettled ? refused.findLast(({ hop }) => hop === position?.hop) : undefined;
  if (own?.exit) return own;
  // A login that was made from the user's own address might not survive the move.
  return own && visit?.hasLogin ? undefined : refused.findLast(({ exit }) => exit);
}
