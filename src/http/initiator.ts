// Who asked for a request, as far as its fields tell. Pure.
import { getDomain } from 'tldts';
import { withoutBrackets, withoutTrailingDot } from '../common/addresses.js';
import { copyOf } from '../common/text.js';
import type { Exchange } from './exchange.js';
import { headerValue } from './headers.js';
import { MAX_HOST_NAME_LENGTH } from './target.js';

type Request = Pick<Exchange, 'resourceTypes' | 'headers'>;

const HOST_OF_URL = /^https?:\/\/(\[[^\]]+\]|[^/:?#]+)/i;

/** A top-level document. On plain HTTP, and behind a service worker, a frame cannot be told from one. */
export function isPage({ resourceTypes, headers }: Request): boolean {
  if (resourceTypes[0] !== 'document') return false;
  const destination = headerValue(headers, 'sec-fetch-dest') ?? 'document';
  return destination === 'document' || destination === 'empty';
}

/** The host of the page or stylesheet that asked. Origin comes first: for a font it names the page. */
export function initiatorOf({ headers }: Request): string | undefined {
  const match =
    HOST_OF_URL.exec(headerValue(headers, 'origin') ?? '') ??
    HOST_OF_URL.exec(headerValue(headers, 'referer') ?? '');
  return match?.[1] && withoutTrailingDot(withoutBrackets(match[1].toLowerCase()));
}

/** Whether it is a document, or shows that a page asked for it. A browser's own requests do not. */
export function belongsToPage({ resourceTypes, headers }: Request): boolean {
  if (resourceTypes[0] === 'document' || headerValue(headers, 'referer') !== undefined) return true;
  const site = headerValue(headers, 'sec-fetch-site');
  return site === undefined ? headerValue(headers, 'origin') !== undefined : site !== 'none';
}

export function isPrefetch({ headers }: Request): boolean {
  const purpose = headerValue(headers, 'sec-purpose') ?? headerValue(headers, 'purpose');
  return purpose?.includes('prefetch') ?? false;
}

/** Most requests ask, and a crawl has few hosts at a time. */
const recentSites = new Map<string, string>();
const MAX_RECENT_SITES = 1_000;

/** The registrable domain, by the public suffix list. An IP address is its own site. */
export function siteOf(host: string): string {
  const known = recentSites.get(host);
  if (known !== undefined) return known;
  // The host may be a slice of a long field.
  const own = copyOf(host);
  const site = getDomain(own, { allowPrivateDomains: true, extractHostname: false }) ?? own;
  if (recentSites.size >= MAX_RECENT_SITES) recentSites.clear();
  if (own.length <= MAX_HOST_NAME_LENGTH) recentSites.set(own, site);
  return site;
}
