// What the chain reads from a request, beyond what the rules see. Pure.
import { getDomain } from 'tldts';
import { withoutBrackets, withoutTrailingDot } from '../common/addresses.js';
import type { Exchange } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';
import { matchInputOf } from '../rules/match/input.js';
import { normalizeMatcher, compileMatcher } from '../rules/match/matcher.js';
import { STATIC_ASSETS } from '../rules/static-assets.js';

const matchesStaticAssets = compileMatcher(normalizeMatcher(STATIC_ASSETS, ''));
const HOST_OF_URL = /^https?:\/\/(\[[^\]]+\]|[^/:?#]+)/i;

export function isAsset(exchange: Exchange): boolean {
  return matchesStaticAssets(matchInputOf(exchange));
}

/** A top-level document. On plain HTTP a frame cannot be told from one. */
export function isPage({ resourceTypes, headers }: Exchange): boolean {
  if (resourceTypes[0] !== 'document') return false;
  return (headerValue(headers, 'sec-fetch-dest') ?? 'document') === 'document';
}

/** Browsers send the first over HTTPS, and the second always. Node's fetch sends a language of `*`. */
export function isFromBrowser({ headers }: Exchange): boolean {
  if (headerValue(headers, 'sec-fetch-dest') !== undefined) return true;
  return (headerValue(headers, 'accept-language') ?? '*') !== '*';
}

export function hasCookie({ headers }: Exchange): boolean {
  return headerValue(headers, 'cookie') !== undefined;
}

export function hasCredentials(exchange: Exchange): boolean {
  return hasCookie(exchange) || headerValue(exchange.headers, 'authorization') !== undefined;
}

/** The registrable domain, by the public suffix list. An IP address is its own site. */
export function siteOf(host: string): string {
  return getDomain(host, { allowPrivateDomains: true, extractHostname: false }) ?? host;
}

/** The host of the page or stylesheet that asked. Origin comes first: for a font it names the page. */
export function initiatorOf({ headers }: Exchange): string | undefined {
  const match =
    HOST_OF_URL.exec(headerValue(headers, 'origin') ?? '') ??
    HOST_OF_URL.exec(headerValue(headers, 'referer') ?? '');
  return match?.[1] && withoutTrailingDot(withoutBrackets(match[1].toLowerCase()));
}
