import type { EndProxy } from '../common/end-proxy.js';
import type { Attribution } from '../http/metering.js';

/** How one attempt is to reach its origin. */
export interface Route {
  /** None for a direct connection. */
  readonly proxy: EndProxy | undefined;
  readonly attribution: Attribution;
  /** Whether the hop's budget has run out. If so, a request that was cut is not retried on it. */
  readonly isSpent?: () => boolean;
}
