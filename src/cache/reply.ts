// Makes a stored entry into the reply to one request. Pure.
import { NO_BODY, type Exchange, type Reply } from '../http/exchange.js';
import { headerValue, withoutHeaders } from '../http/headers.js';
import type { CacheEntry } from './entry.js';
import { headFor } from './policy/etag-owner.js';
import { ageOf } from './policy/freshness.js';
import { parseByteRange, passesIfRange } from './policy/range.js';
import { isNotModified, withReplaced } from './policy/validation.js';

export type CachedReply = Reply & { readonly body: Buffer };

const NOT_IN_A_304 = ['content-length', 'content-type', 'content-encoding', 'content-language'];

/** Undefined if the request is for ranges that only the origin can supply, or refuse. */
export function replyFrom(
  entry: CacheEntry,
  exchange: Pick<Exchange, 'method' | 'headers' | 'session'>,
  now: number,
): CachedReply | undefined {
  const { method, headers: request } = exchange;
  const { body } = entry;
  const head = headFor(exchange, entry.head);
  const { status, reason } = head;
  const headers = withReplaced(head.headers, [['Age', String(Math.floor(ageOf(head, now)))]]);
  const whole: CachedReply = { status, reason, headers, body: method === 'HEAD' ? NO_BODY : body };
  if (status !== 200 || (method !== 'GET' && method !== 'HEAD')) return whole;
  if (isNotModified(request, headers)) {
    return { status: 304, headers: withoutHeaders(headers, ...NOT_IN_A_304), body: NO_BODY };
  }

  const asked = headerValue(request, 'range');
  if (asked === undefined || method === 'HEAD' || !passesIfRange(request, headers)) return whole;
  const range = parseByteRange(asked, body.length);
  if (!range) return undefined;
  const part = body.subarray(range.first, range.last + 1);
  const ofPart = withReplaced(headers, [
    ['Content-Length', String(part.length)],
    ['Content-Range', `bytes ${range.first}-${range.last}/${body.length}`],
  ]);
  return { status: 206, headers: ofPart, body: part };
}
