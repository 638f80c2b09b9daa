// What to do after an attempt. Pure: this is the table in docs/rules.md.
import { isIdempotent, type Reply } from '../http/exchange.js';
import { ProxyError, type FailureKind } from '../http/proxy-error.js';
import type { Chain, Hop } from '../rules/compile.js';

export type Outcome = Reply | ProxyError;

export type Verdict =
  /** It got through. */
  | 'success'
  /** It did not, and no other route may be tried. */
  | 'final'
  | 'backoff'
  /** The end proxy was at fault, so another member of its pool may stand in. */
  | 'replace';

/** Another route would meet the same, at a price. */
const SAME_ON_ANY_ROUTE: readonly FailureKind[] = [
  'certificate',
  'forbidden-address',
  'client-gone',
];

export function judge(outcome: Outcome, method: string, hop: Hop, chain: Chain): Verdict {
  if (outcome instanceof ProxyError) return judgeFailure(outcome, chain);
  if (outcome.socket || !hop.backoffStatuses.has(outcome.status)) return 'success';
  const isServerError = outcome.status >= 500 && outcome.status < 600;
  const mayHaveActed = isServerError && !isIdempotent(method) && !chain.backoffUnsafeMethods;
  return mayHaveActed || cameFromLoop(outcome) ? 'final' : 'backoff';
}

/** For when no other member can stand in. */
export function afterFailedDial(chain: Chain): Verdict {
  return chain.backoffOnConnectError ? 'backoff' : 'final';
}

function judgeFailure({ kind, details: { stage } }: ProxyError, chain: Chain): Verdict {
  if (kind === 'end-proxy-refused') return 'backoff';
  if (stage === 'end-proxy' || stage === 'tunnel') return 'replace';
  return stage === 'origin' && !SAME_ON_ANY_ROUTE.includes(kind) ? afterFailedDial(chain) : 'final';
}

/** Every turn of a loop sees the innermost one's 502, and must not take it for the site's. */
function cameFromLoop({ headers }: Reply): boolean {
  return headers.some(
    ([name, value]) => /^proxy-status$/i.test(name) && value.includes('error=proxy_loop_detected'),
  );
}
