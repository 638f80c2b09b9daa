import type { EndProxy } from '../common/end-proxy.js';
import type { Attribution } from '../http/metering.js';

/** How one attempt is to reach its origin. */
export interface Route {
  /** None for a direct connection. */
  readonly proxy: EndProxy | undefined;
  readonly attribution: Attribution;
  /** Tells apart the exits of one end proxy. Only requests with the same key share a tunnel. */
  readonly tunnelKey?: string | undefined;
  /** Whether that exit will get no further request, so that its tunnels can be closed. */
  readonly isExitRetired?: (() => boolean) | undefined;
  /** For the dial and the response head together, in place of the daemon's two timeouts. */
  readonly timeoutMs?: number | undefined;
  /** How many to keep open to the end proxy, in place of the daemon's number. */
  readonly spareConnections?: number | undefined;
  /** For all the sockets of the hop that `attribution` names. */
  readonly maxConnections?: number | undefined;
  readonly maxResponseBytes?: number | undefined;
  /** Whether the hop's budget has run out. If so, a request that was cut is not retried on it. */
  readonly isSpent?: () => boolean;
  /** Called when the request has a connection and goes out, and for each piece of an upload. */
  readonly onSent?: (() => void) | undefined;
}
