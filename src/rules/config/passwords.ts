// The admin API shows passwords as ***, and takes *** back to mean "keep the one you have".
import { MASK, maskProxy } from '../../common/end-proxy.js';
import { InputError } from '../../common/errors.js';
import { mapInSlices } from '../../common/slices.js';
import type { ChainConfig, HopConfig } from '../schema.js';
import { childField } from '../validate.js';
import { mapProxyUrls, proxyUrlsOf } from './chain.js';
import { parseProxy } from './proxy-formats.js';

/** Each hop's end proxies as they are shown. A long pool takes a while to mask. */
const shownUrls = new WeakMap<HopConfig, string[]>();

export async function maskPasswords(chain: ChainConfig): Promise<ChainConfig> {
  for (const hop of chain.hops) {
    if (shownUrls.has(hop)) continue;
    shownUrls.set(hop, await mapInSlices(proxyUrlsOf(hop), (url) => maskUrl(url, hop)));
  }
  const hops = chain.hops.map((hop) => {
    const shown = shownUrlsOf(hop);
    return {
      ...hop,
      proxyUrl: mapProxyUrls(hop, (_, index = 0) => shown[index] as string),
      ...(hasKeyAsUsername(hop) && { username: MASK }),
      ...(hop.password && { password: MASK }),
    };
  });
  return { ...chain, hops };
}

function shownUrlsOf(hop: HopConfig): string[] {
  return shownUrls.get(hop) ?? proxyUrlsOf(hop).map((url) => maskUrl(url, hop));
}

export function hasMask(url: string): boolean {
  return url.includes(`:${MASK}@`) || url.includes(`//${MASK}@`);
}

function maskUrl(url: string, hop: HopConfig): string {
  // Beside the hop's password, a URL holds only a name.
  return hop.password ? url : maskProxy(parseProxy(url));
}

function hasKeyAsUsername(hop: HopConfig): boolean {
  if (!hop.username || hop.password) return false;
  // A checked URL has its credentials percent-encoded.
  return proxyUrlsOf(hop).some((url) => !/\/\/[^@:]*:[^@]*@/.test(url));
}

/** A password is only ever kept for the end proxy that it was given for. */
export function restorePasswords(chain: ChainConfig, current: ChainConfig, at = ''): ChainConfig {
  const hops = chain.hops.map((hop, index) => {
    // Hops may have been renamed or moved, so the hop of the same name is only tried first.
    const sources = current.hops.toSorted(
      (a, b) => Number(b.name === hop.name) - Number(a.name === hop.name),
    );
    const field = childField(at, `hops[${index}]`);
    return {
      ...hop,
      proxyUrl: restoreInUrls(hop, sources, field),
      ...(hop.username === MASK && { username: restoreKey(hop, sources, field) }),
      ...(hop.password === MASK && { password: restoreHopPassword(hop, sources, field) }),
    };
  });
  return { ...chain, hops };
}

function restoreInUrls(hop: HopConfig, sources: HopConfig[], field: string): HopConfig['proxyUrl'] {
  let known: Map<string, string[]> | undefined;
  return mapProxyUrls(hop, (url) => {
    if (!hasMask(url)) return url;
    known ??= urlsByMaskedUrl(sources);
    // Members that differ only by password get theirs back in order.
    const candidates = known.get(url) ?? [];
    const restored = candidates.length > 1 ? candidates.shift() : candidates[0];
    if (restored === undefined) throw nothingToKeep(`${field}.proxyUrl`);
    return restored;
  });
}

function urlsByMaskedUrl(hops: HopConfig[]): Map<string, string[]> {
  const known = new Map<string, string[]>();
  for (const hop of hops) {
    const shown = shownUrlsOf(hop);
    proxyUrlsOf(hop).forEach((url, index) => {
      const masked = shown[index] as string;
      const urls = known.get(masked);
      if (urls) urls.push(url);
      else known.set(masked, [url]);
    });
  }
  return known;
}

function restoreHopPassword(hop: HopConfig, sources: HopConfig[], field: string): string {
  const source = withSameEndProxy(hop, sources).find(
    (other) => other.password && (other.name === hop.name || other.username === hop.username),
  );
  if (!source?.password) throw nothingToKeep(`${field}.password`);
  return source.password;
}

function restoreKey(hop: HopConfig, sources: HopConfig[], field: string): string {
  const source = withSameEndProxy(hop, sources).find(hasKeyAsUsername);
  if (!source?.username) throw nothingToKeep(`${field}.username`);
  return source.username;
}

function withSameEndProxy(hop: HopConfig, sources: HopConfig[]): HopConfig[] {
  const urls = new Set(proxyUrlsOf(hop));
  return sources.filter((other) => proxyUrlsOf(other).some((url) => urls.has(url)));
}

function nothingToKeep(field: string): InputError {
  return new InputError(
    `${field}: no password is stored for this end proxy, so ${MASK} keeps nothing; send the real one`,
  );
}
