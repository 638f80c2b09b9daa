// What `learn` takes from a finished request.
import { hopKey, memberKey } from './breakers.js';
import { breakerKeysOf } from '../egress-picker.js';
import type { PlannedRequest } from '../planned-request.js';
import type { AttemptResult } from '../sender.js';
import type { ChainState } from '../state.js';
import { isChallenge, retryAfterMs } from '../verdict.js';
import { firstWaitAfter } from './probe-schedule.js';

const REFUSALS_TO_SKIP = 3;
/** Higher for a whole pool, since the host may accept another of its members. */
const REFUSALS_TO_SKIP_POOL = 2 * REFUSALS_TO_SKIP;

/** Only a request that got through counts against a hop: a URL that all refuse says nothing of one. */
export function learnFromSuccess(
  { breakers, outages }: ChainState,
  { exchange, traffic }: PlannedRequest,
  abandoned: readonly AttemptResult[],
  winner: AttemptResult,
): void {
  const host = exchange.target.name;
  outages.noteSuccess(exchange, traffic);
  for (const key of breakerKeysOf(winner.egress, traffic)) breakers.noteSuccess(host, key);

  const blamed = new Set([winner.egress.hop]);
  for (const { egress, outcome } of abandoned.filter(isRefusal)) {
    const { hop, member } = egress;
    const isPool = hop.members.length > 1;
    const askedMs = retryAfterMs(outcome);
    const firstWaitMs = firstWaitAfter(outcome);
    if (isPool && member) {
      breakers.noteRefusal(
        host,
        memberKey(member, traffic),
        REFUSALS_TO_SKIP,
        askedMs,
        firstWaitMs,
      );
    }
    if (blamed.has(hop)) continue;
    blamed.add(hop);
    // Retry-After applies to one address, not to a whole pool.
    const [threshold, waitMs] = isPool ? [REFUSALS_TO_SKIP_POOL, 0] : [REFUSALS_TO_SKIP, askedMs];
    breakers.noteRefusal(host, hopKey(hop, traffic), threshold, waitMs, firstWaitMs);
  }
}

/** For a request that no hop accepted. */
export function learnFromRefusals(
  { outages }: ChainState,
  { exchange, traffic, traits }: PlannedRequest,
  results: readonly AttemptResult[],
): void {
  const paid = results.filter((result) => result.egress.member && isRefusal(result));
  // A challenge can look the same on every hop, and yet be solvable only on the dear one.
  const isChallenged = traits.isPage && paid.some(isChallenge);
  if (!isChallenged) outages.noteRefused(exchange, traffic, paid);
}

/** What was replaced, asked again, cut by a budget or sent with no cookie shows no refusal. */
function isRefusal({ record, needsWhole, wasCut }: AttemptResult): boolean {
  return !['replaced', 'retried'].includes(record.outcome) && !needsWhole && !wasCut;
}
