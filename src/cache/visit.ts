import { isBackoffStatus, type Journey } from '../chain/journey.js';
import type { Exchange } from '../http/exchange.js';
import type { Head } from './entry.js';
import { isSelectedBy } from './keys.js';
import { isFreshFor } from './policy.js';

/** One request on its way through the cache. */
export interface Visit {
  readonly exchange: Exchange;
  readonly journey: Journey;
  readonly isAggressive: boolean;
  readonly key: string;
  /** A HEAD may be answered from what a GET stored, but its own answer cannot stand for a GET's. */
  readonly isReadOnly: boolean;
}

/** Whether a response under the visit's key may answer it as it stands. */
export function isHit({ exchange, journey, isAggressive }: Visit, head: Head): boolean {
  // The list of backoff statuses may have changed since the response was stored.
  if (isBackoffStatus(journey, head.status) || !isSelectedBy(exchange, head)) return false;
  return isAggressive || isFreshFor(exchange.headers, head, Date.now());
}
