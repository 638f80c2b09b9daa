// What RFC 9111 lets a shared cache store and reuse. http-cache-semantics decides, and this module
// stands between it and the wire, because the library alone:
// - reads directives case-sensitively, splits them inside quotes and takes any text for a date;
// - never reuses a fresh must-revalidate or proxy-revalidate response, yet lets max-stale override
//   no-cache and s-maxage;
// - knows few statuses, leaves Date and the time in transit out of the age, and puts no limit on
//   heuristic freshness.
// Three of its jobs are done elsewhere. For Vary it keeps whole request headers, cookies included
// (see ../keys.ts). It drops the new fields of a 304 (see validation.ts). And the headers that it
// returns have lost their order, their case and the origin's Date (see ../reply.ts).
import CachePolicy from 'http-cache-semantics';
import { headerValue, type HeaderList } from '../../http/headers.js';
import type { StoredHead } from '../entry.js';
import { directivesOf, parseSeconds, type Directives } from '../../http/cache-control.js';
import { dateIn } from '../../http/http-date.js';

export type ReceivedResponse = Pick<
  StoredHead,
  'status' | 'headers' | 'requestedAt' | 'receivedAt'
>;

const MAX_HEURISTIC_S = 24 * 3600;
const UNKNOWN_AGE_S = 2 ** 31;
const KNOWN_STATUSES = new Set([200, 203, 204, 300, 301, 302, 303, 307, 308, 404, 405, 410, 414]);
/** A status that the library stores only with explicit freshness, which suits unknown ones. */
const SUBSTITUTE_STATUS = 302;

const FLAGS = ['no-store', 'no-cache', 'private', 'public'];
const DURATIONS = ['max-age', 's-maxage', 'min-fresh', 'max-stale'];
const NEVER_STALE = ['must-revalidate', 'proxy-revalidate', 's-maxage', 'no-cache'];

/** RFC 9111 section 3. */
export function isStorable(request: HeaderList, response: ReceivedResponse): boolean {
  const directives = directivesOf(response.headers);
  if (directives.has('must-understand') && !KNOWN_STATUSES.has(response.status)) return false;
  const headers = {
    'cache-control': formatDirectives(directivesOf(request)),
    authorization: headerValue(request, 'authorization'),
  };
  // Here must-revalidate matters: it lets the answer to an authorised request be shared.
  const normalizedResponse = normalized(
    response,
    formatDirectives(directives, [...FLAGS, 'must-revalidate']),
  );
  return new CachePolicy({ headers }, normalizedResponse).storable();
}

/** Whether the origin itself declared the response fit for others (RFC 9111 section 4.2.1). */
export function isDeclaredShareable(response: ReceivedResponse): boolean {
  const directives = directivesOf(response.headers);
  if (directives.has('private') || directives.has('no-store')) return false;
  if (directives.has('public')) return true;
  return hasExpiry(response, directives) && new Freshness(response, directives).maxAge() > 0;
}

/** RFC 9111 section 4.2: whether `response` may answer `request` with no word from the origin. */
export function isFreshFor(request: HeaderList, response: ReceivedResponse, now: number): boolean {
  const asked = new Map(directivesOf(request));
  const given = directivesOf(response.headers);
  if (NEVER_STALE.some((name) => given.has(name))) asked.delete('max-stale');
  const headers = { 'cache-control': formatDirectives(asked) };
  return new Freshness(response, given, now).satisfiesWithoutRevalidation({ headers });
}

/** In seconds (RFC 9111 section 4.2.3). An Age that cannot be read makes a response stale. */
export function ageOf({ headers, requestedAt, receivedAt }: ReceivedResponse, now: number): number {
  const stated = parseSeconds(headerValue(headers, 'age') ?? '0') ?? UNKNOWN_AGE_S;
  // Date is rounded down, so the response may be a second younger than it says.
  const apparent = (receivedAt - (dateIn(headers, 'date') ?? receivedAt)) / 1000 - 1;
  const onArrival = Math.max(apparent, stated + (receivedAt - requestedAt) / 1000, 0);
  return Math.min(onArrival + Math.max(now - receivedAt, 0) / 1000, UNKNOWN_AGE_S);
}

class Freshness extends CachePolicy {
  constructor(
    private readonly response: ReceivedResponse,
    private readonly directives: Directives,
    private readonly at: number = response.receivedAt,
  ) {
    super({ headers: {} }, normalized(response, formatDirectives(directives)));
  }

  override age(): number {
    return ageOf(this.response, this.at);
  }

  override maxAge(): number {
    const lifetime = super.maxAge();
    const isStated = hasExpiry(this.response, this.directives);
    return isStated ? lifetime : Math.min(lifetime, MAX_HEURISTIC_S);
  }
}

function hasExpiry({ headers }: ReceivedResponse, directives: Directives): boolean {
  const hasMaxAge = directives.has('max-age') || directives.has('s-maxage');
  return hasMaxAge || headerValue(headers, 'expires') !== undefined;
}

/** The response in the one format that the library parses correctly. */
function normalized(response: ReceivedResponse, cacheControl: string): CachePolicy.HttpResponse {
  const { status, headers, receivedAt } = response;
  const date = (name: string, otherwise: number): string =>
    new Date(dateIn(headers, name) ?? otherwise).toUTCString();
  const has = (name: string): boolean => headerValue(headers, name) !== undefined;
  return {
    status: KNOWN_STATUSES.has(status) ? status : SUBSTITUTE_STATUS,
    headers: {
      'cache-control': cacheControl,
      date: date('date', receivedAt),
      // RFC 9111 section 5.3: an invalid date lies in the past.
      expires: has('expires') ? date('expires', 0) : undefined,
      'last-modified': has('last-modified') ? date('last-modified', receivedAt) : undefined,
    },
  };
}

/** A flag loses its argument, so `private="X"` is all private. A bad duration is zero. */
function formatDirectives(directives: Directives, flags: readonly string[] = FLAGS): string {
  const members = flags.filter((name) => directives.has(name));
  for (const name of DURATIONS) {
    const argument = directives.get(name);
    if (argument === undefined) continue;
    const isUnlimited = name === 'max-stale' && argument === '';
    members.push(isUnlimited ? name : `${name}=${parseSeconds(argument) ?? 0}`);
  }
  return members.join(',');
}
