// The retry decision: what to do after an attempt. Pure. docs/rules.md has it as a table.
import { isIdempotent, type Reply } from '../http/exchange.js';
import { ProxyError, type FailureKind } from '../http/proxy-error.js';
import type { Chain, Hop } from '../rules/compile.js';

export type Outcome = Reply | ProxyError;

export type Verdict =
  /** The response goes to the client. */
  | 'success'
  /** The attempt failed or was blocked, and must not be retried. */
  | 'final'
  /** Retry on the next hop, or on the next member if the hop has `tries` left. */
  | 'backoff'
  /** The end proxy was at fault: retry on another member of its pool. */
  | 'replace';

/** A retry on another route would fail in the same way, and cost bytes. */
const SAME_ON_ANY_ROUTE: readonly FailureKind[] = [
  'certificate',
  'forbidden-address',
  'client-gone',
];

export function judge(outcome: Outcome, method: string, hop: Hop, chain: Chain): Verdict {
  if (outcome instanceof ProxyError) return judgeFailure(outcome, method, hop);
  if (outcome.socket || !hop.backoffStatuses.has(outcome.status)) return 'success';
  const isServerError = outcome.status >= 500 && outcome.status < 600;
  const mayHaveActed = isServerError && !isIdempotent(method) && !chain.backoffUnsafeMethods;
  return mayHaveActed || cameFromLoop(outcome) ? 'final' : 'backoff';
}

/** The verdict when the pool has no member left to replace a failed one. */
export function afterFailedDial(hop: Hop): Verdict {
  return hop.backoffOnConnectError ? 'backoff' : 'final';
}

function judgeFailure({ kind, details: { stage } }: ProxyError, method: string, hop: Hop): Verdict {
  if (kind === 'end-proxy-refused') return 'backoff';
  if (stage === 'end-proxy' || stage === 'tunnel') return 'replace';
  if (stage === 'origin') return SAME_ON_ANY_ROUTE.includes(kind) ? 'final' : afterFailedDial(hop);
  const wasUnanswered = kind === 'terminated' || kind === 'response-timeout';
  return wasUnanswered && isIdempotent(method) ? afterFailedDial(hop) : 'final';
}

/** In a proxy loop, the outer requests get the innermost one's 502. It is not from the site. */
function cameFromLoop({ headers }: Reply): boolean {
  return headers.some(
    ([name, value]) => /^proxy-status$/i.test(name) && value.includes('error=proxy_loop_detected'),
  );
}
