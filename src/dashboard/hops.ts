import type { ChainConfig, HopConfig } from '../rules/schema.js';

/** The chain's hops, with one to show for `staticDirect`, under the name that the daemon gives it. */
export function hopsOf({ hops, staticDirect }: ChainConfig): HopConfig[] {
  if (!staticDirect) return hops;
  const name = hops.some((hop) => hop.name === 'direct') ? 'static-direct' : 'direct';
  const onlyApplies = { resourceTypes: ['script', 'image', 'stylesheet', 'media', 'font'] };
  return [{ name, proxyUrl: null, anonymous: true, onlyApplies }, ...hops];
}
