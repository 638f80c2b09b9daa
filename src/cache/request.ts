import { decodePrefix } from '../http/body-prefix.js';
import type { Exchange } from '../http/exchange.js';
import { isBackoffStatus, type RequestContext, type Routing } from '../router/request-context.js';
import { bodySignsFor, signInBody, signInHead, signInputOf } from '../rules/signs.js';
import type { CacheEntry, StoredHead } from './entry.js';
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

type Asking = Pick<CacheRequest, 'exchange' | 'isAggressive'> & { readonly context: Routing };

/** Whether a stored response shows a sign of a block. The sign may have been added since. */
export async function showsBlock(
  { exchange, context }: Asking,
  { head, body }: CacheEntry,
): Promise<boolean> {
  const { rules, decision } = context;
  const input = signInputOf(exchange, head);
  const lists = decision.action === 'chain' ? decision.hops : [rules.chain];
  if (lists.some((signs) => signInHead(signs, input))) return true;
  const bodySigns = lists.flatMap((signs) => bodySignsFor(signs, input));
  if (bodySigns.length === 0) return false;
  return signInBody(bodySigns, await decodePrefix(head.headers, body)) !== undefined;
}

/** Whether a response under the request's key may answer it without revalidation. */
export function isHit({ exchange, context, isAggressive }: Asking, head: StoredHead): boolean {
  // The list of backoff statuses may have changed since the response was stored.
  if (isBackoffStatus(context, head.status) || !isSelectedBy(exchange, head)) return false;
  return isAggressive || isFreshFor(exchange.headers, head, Date.now());
}
