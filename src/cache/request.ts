import type { Exchange } from '../http/exchange.js';
import { isBackoffStatus, type RequestContext } from '../request-context.js';
import type { StoredHead } from './entry.js';
import { isSelectedBy } from './keys.js';
import { isFreshFor } from './policy/freshness.js';

/** One request on its way through the cache. */
export interface CacheRequest {
  readonly exchange: Exchange;
  readonly context: RequestContext;
  readonly isAggressive: boolean;
  readonly key: string;
  /** A HEAD may be answered from what a GET stored, but its own answer cannot stand for a GET's. */
  readonly isReadOnly: boolean;
}

/** Whether a response under the request's key may answer it without revalidation. */
export function isHit(
  { exchange, context, isAggressive }: CacheRequest,
  head: StoredHead,
): boolean {
  // The list of backoff statuses may have changed since the response was stored.
  if (isBackoffStatus(context, head.status) || !isSelectedBy(exchange, head)) return false;
  return isAggressive || isFreshFor(exchange.headers, head, Date.now());
}
