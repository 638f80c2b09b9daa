// The retry decision: what to do after an attempt. Pure. docs/rules.md has it as a table.
import { isIdempotent, type Reply } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';
import { retryAfterIn } from '../http/http-date.js';
import { cameFromLoop, ProxyError, type FailureKind } from '../http/proxy-error.js';
import type { Chain, Hop } from '../rules/compile.js';
import { statusSign } from '../rules/signs.js';

export type Outcome = Reply | ProxyError;

/** An attempt's outcome, and what was found in it. */
export interface Judged {
  readonly outcome: Outcome;
  /** The name of the sign or the backoff status that it showed. */
  readonly sign?: string | undefined;
  /** Set for an anonymous answer that may not be the visitor's own: what shows that. */
  readonly needsWhole?: string | undefined;
  /** It failed because we cut its connection, when the hop's budget ran out. */
  readonly wasCut?: boolean;
}

export type Verdict =
  /** The response goes to the client. */
  | 'success'
  /** The attempt failed or was blocked, and must not be retried. */
  | 'final'
  /** Retry on the next hop, or on another exit if the hop has `tries` left. */
  | 'backoff';

/** A retry on another route would fail in the same way, and cost bytes. */
const SAME_ON_ANY_ROUTE: readonly FailureKind[] = [
  'certificate',
  'forbidden-address',
  'client-gone',
];

const LOGIN_PATH = /^[^?]*\b(log|sign)[_-]?(in|on)\b/i;

export function judge(judged: Judged, method: string, hop: Hop, chain: Chain): Verdict {
  const { outcome, sign, needsWhole, wasCut } = judged;
  if (outcome instanceof ProxyError) {
    if (!wasCut) return judgeFailure(outcome, method, hop, chain);
    return outcome.details.stage || isIdempotent(method) ? 'backoff' : 'final';
  }
  if (needsWhole) return 'backoff';
  if (sign === undefined) return 'success';
  const isRisky =
    mayHaveActed(outcome, hop) && !isIdempotent(method) && !chain.backoffUnsafeMethods;
  return isRisky || cameFromLoop(outcome) ? 'final' : 'backoff';
}

/** Whether another member of the pool may take the failed one's place. The origin saw nothing. */
export function isReplaceable({ outcome, wasCut }: Judged): boolean {
  if (!(outcome instanceof ProxyError) || wasCut) return false;
  const { kind, details } = outcome;
  if (kind === 'end-proxy-login') return true;
  if (kind === 'end-proxy-refused') return false;
  // At the origin's stage, the tunnel was opened and then closed before the handshake.
  return details.stage === 'origin' ? kind === 'unreachable' : details.stage !== undefined;
}

/** DEAD EXIT: the end proxy is there, but its exit did not reach the origin, which saw nothing. */
export function isDeadExit({ outcome, wasCut }: Judged): boolean {
  if (!(outcome instanceof ProxyError) || wasCut) return false;
  const { kind, details } = outcome;
  return details.mayBeExitsFault ?? (details.stage === 'origin' && kind === 'unreachable');
}

/** A sign beyond the status. A browser may be able to answer it. */
export function isChallenge({ outcome, sign }: Judged): boolean {
  return sign !== undefined && sign !== statusSign(outcome.status);
}

/** It may be a passing fault, and no block. */
export function isBare5xx(judged: Judged): boolean {
  const { status } = judged.outcome;
  return judged.sign !== undefined && !isChallenge(judged) && status >= 500 && status < 600;
}

/** EVIDENCE: whether a later attempt did better than the refusal from a visit's own exit. */
export function isEvidence(later: Judged, own: Judged, hasLogin: boolean): boolean {
  if (later.outcome instanceof ProxyError || later.needsWhole) return false;
  // A login that is bound to its address counts for nothing at another.
  if (hasLogin && own.sign === statusSign(403) && asksForLogin(later.outcome)) return false;
  return later.sign === undefined || (isChallenge(later) && !isChallenge(own));
}

export function retryAfterMs(outcome: Outcome): number {
  return outcome instanceof ProxyError ? 0 : retryAfterIn(outcome.headers);
}

function asksForLogin({ status, headers }: Reply): boolean {
  return status === 401 || LOGIN_PATH.test(headerValue(headers, 'location') ?? '');
}

function judgeFailure(
  { kind, details }: ProxyError,
  method: string,
  hop: Hop,
  chain: Chain,
): Verdict {
  if (kind === 'end-proxy-refused' || kind === 'end-proxy-login') {
    const isSafe = !details.mayBeForwarded || isIdempotent(method) || chain.backoffUnsafeMethods;
    return isSafe ? 'backoff' : 'final';
  }
  if (!hop.backoffOnConnectError) return 'final';
  if (details.stage === 'origin' && SAME_ON_ANY_ROUTE.includes(kind)) return 'final';
  const wasUnanswered = kind === 'terminated' || kind === 'response-timeout';
  return details.stage || (wasUnanswered && isIdempotent(method)) ? 'backoff' : 'final';
}

/** A 2xx or 3xx counts as a refusal only if the user has listed that very status. */
function mayHaveActed({ status }: Reply, hop: Hop): boolean {
  return status < 400 ? !hop.backoffStatuses.has(status) : status >= 500 && status < 600;
}
