// What the cache does with a request, judged before anything is looked up. Pure.
import { isSafe, type Exchange, type Reply } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import { parseAbsoluteUrl } from '../../http/target.js';
import type { CacheMode } from '../../rules/schema.js';
import { directivesOf, parseSeconds } from '../../http/cache-control.js';

export type CacheAction = 'look-up' | 'invalidate' | 'bypass';

/** Only the origin can judge these (RFC 9111 section 4.3.2). */
const FOR_THE_ORIGIN = ['if-match', 'if-unmodified-since'];
const CONDITIONAL_OR_RANGE = ['range', 'if-none-match', 'if-modified-since'];

export function cacheActionFor(exchange: Exchange, mode: CacheMode): CacheAction {
  const { kind, method, headers, body, resourceTypes } = exchange;
  if (kind !== 'request') return 'bypass';
  if (mode !== 'aggressive') {
    if (!isSafe(method)) return 'invalidate';
    if (body || (method !== 'GET' && method !== 'HEAD')) return 'bypass';
  }
  const wantsEvents = /^text\/event-stream/i.test(headerValue(headers, 'accept') ?? '');
  if (wantsEvents || resourceTypes[0] === 'eventsource') return 'bypass';
  if (hasAny(exchange, FOR_THE_ORIGIN)) return 'bypass';
  return mode === 'standard' && directivesOf(headers).has('no-store') ? 'bypass' : 'look-up';
}

/** A HEAD is answered from what a GET stored. */
export function storedMethodOf({ method }: Exchange, mode: CacheMode): string {
  return method === 'HEAD' && mode !== 'aggressive' ? 'GET' : method;
}

/** Whether the origin may rightly answer with less than the whole resource. */
export function isConditionalOrRange(exchange: Exchange): boolean {
  return hasAny(exchange, CONDITIONAL_OR_RANGE);
}

/** Such a request can make no use of a response that was fetched for another. */
export function requiresRevalidation({ headers }: Exchange): boolean {
  const directives = directivesOf(headers);
  return directives.has('no-cache') || parseSeconds(directives.get('max-age') ?? '') === 0;
}

/** RFC 9111 section 4.4: the paths, on the request's own origin, that an unsafe method outdated. */
export function pathsChangedBy({ url, path, target }: Exchange, reply: Reply): string[] {
  if (reply.status >= 400) return [];
  const paths = [path];
  for (const name of ['location', 'content-location']) {
    const reference = headerValue(reply.headers, name);
    const resolved = reference === undefined ? undefined : URL.parse(reference, url);
    const named = resolved && parseAbsoluteUrl(resolved.href.replace(/#.*/, ''));
    if (named?.target.origin === target.origin) paths.push(named.path);
  }
  return paths;
}

function hasAny({ headers }: Exchange, names: readonly string[]): boolean {
  return names.some((name) => headerValue(headers, name) !== undefined);
}
