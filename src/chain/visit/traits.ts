// What the chain reads from a request, beyond what the rules see. Pure.
import { getDomain } from 'tldts';
import type { Exchange } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import { matchInputOf } from '../../rules/match/input.js';
import { normalizeMatcher, compileMatcher } from '../../rules/match/matcher.js';
import { STATIC_ASSETS } from '../../rules/static-assets.js';

const matchesStaticAssets = compileMatcher(normalizeMatcher(STATIC_ASSETS, ''));

export function isAsset(exchange: Exchange): boolean {
  return matchesStaticAssets(matchInputOf(exchange));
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
