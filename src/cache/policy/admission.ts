// Which responses are stored, with which fields, and who may have them afterwards. Pure.
import { headerValue, listTokens, withoutHeaders, type HeaderList } from '../../http/headers.js';
import { isBackoffStatus } from '../../router/request-context.js';
import type { StoredHead } from '../entry.js';
import { SESSION, variantOf } from '../keys.js';
import { CACHE_LIMITS } from '../limits.js';
import type { CacheRequest } from '../request.js';
import { isDeclaredShareable, isFreshFor, isStorable, type ReceivedResponse } from './freshness.js';
import { hasValidator } from './validation.js';

const COOKIES = ['set-cookie', 'set-cookie2'];
/** These are for the one client whose request fetched them. */
const NEVER_STORED = [...COOKIES, 'authentication-info', 'proxy-authorization'];
const ENDLESS_TYPE = /^(text\/event-stream|multipart\/x-mixed-replace)/i;
/** These answer one request's range or condition, and do not represent the resource. */
const PARTIAL_STATUSES = new Set([206, 304, 412, 416]);
/** An aggressive mode stores what origins never meant to be stored, so it cannot count on Vary. */
const AGGRESSIVE_SELECTORS = [
  'authorization',
  'origin',
  'access-control-request-method',
  'access-control-request-headers',
];

/** The head to store, or undefined if the response must not be stored. */
export function headToStore(
  request: CacheRequest,
  response: ReceivedResponse & Pick<StoredHead, 'reason' | 'etagOwner'>,
): StoredHead | undefined {
  const { status, reason, headers, etagOwner, requestedAt, receivedAt } = response;
  if (request.isReadOnly || isPartial(status) || isBackoffStatus(request.context, status)) return;
  if (request.context.isUncacheable) return;
  if (ENDLESS_TYPE.test(headerValue(headers, 'content-type') ?? '')) return;
  if (headerValue(headers, 'trailer') !== undefined) return;
  if ((headerValue(headers, 'vary') ?? '').length > CACHE_LIMITS.varyLength) return;
  if (!(request.isAggressive ? status < 300 : suitsSharedCache(request, response))) return;

  const selectors = selectorsOf(request, response);
  // A copy, as each text is a slice that would keep the whole of the received head alive.
  return structuredClone({
    key: request.key,
    selectors,
    variant: variantOf(request.exchange, selectors),
    etagOwner,
    status,
    reason,
    headers: withoutHeaders(headers, ...NEVER_STORED),
    requestedAt,
    receivedAt,
  });
}

export function isPartial(status: number): boolean {
  return PARTIAL_STATUSES.has(status);
}

/** Whether other clients gain anything by waiting for such a response. */
export function isWorthWaitingFor({ isAggressive }: CacheRequest, head: StoredHead): boolean {
  if (head.selectors.includes(SESSION)) return false;
  return isAggressive || isFreshFor([], head, head.receivedAt);
}

function suitsSharedCache({ exchange }: CacheRequest, response: ReceivedResponse): boolean {
  const { headers, receivedAt } = response;
  if (!isStorable(exchange.headers, response) || variesOn(headers).includes('*')) return false;
  // A page that starts a session is likely to carry its token.
  const setsCookie = COOKIES.some((name) => headerValue(headers, name) !== undefined);
  if (setsCookie && !isDeclaredShareable(response)) return false;
  return hasValidator(response) || isFreshFor([], response, receivedAt);
}

function selectorsOf(
  { exchange, isAggressive }: CacheRequest,
  response: ReceivedResponse,
): string[] {
  const { headers } = response;
  const selectors = variesOn(headers).filter((name) => name !== '*');
  if (isAggressive) selectors.push(...AGGRESSIVE_SELECTORS);
  // Origins often forget to name these two in Vary.
  if (headerValue(headers, 'content-encoding') !== undefined) selectors.push('accept-encoding');
  if ((headerValue(headers, 'access-control-allow-origin') ?? '*') !== '*')
    selectors.push('origin');

  // In an aggressive mode a named session has a key of its own, and its cookies may change freely.
  const hasOwnKey = isAggressive && exchange.session !== undefined;
  const hasCookie = headerValue(exchange.headers, 'cookie') !== undefined;
  if (!hasOwnKey && !isDeclaredShareable(response)) {
    if (hasCookie) selectors.push('cookie', SESSION);
    // What a signed-out client was sent is no answer for one that has signed in.
    if (!isAggressive) selectors.push('cookie', 'authorization');
  }
  return [...new Set(selectors)].sort();
}

function variesOn(headers: HeaderList): string[] {
  return listTokens(headerValue(headers, 'vary')).filter(Boolean);
}
