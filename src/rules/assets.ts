import type { Chain } from './compile.js';
import { asFetchedAsset, ASSET_EXTENSIONS } from './direct/files.js';
import type { MatchInput } from './match/input.js';
import { STATIC_RESOURCE_TYPES } from './static-assets.js';

const STATIC_TYPES = new Set<string>(STATIC_RESOURCE_TYPES);
const EXTENSION = /^[^/]+\/\/[^/]+\/[^?#]*\.([a-z\d]{1,5})(?:[?#]|$)/i;

/** What the matcher STATIC_ASSETS says. Every request asks, and its patterns are slow. */
export function matchesStaticAssets({ method, resourceTypes, url }: MatchInput): boolean {
  if (method !== 'GET' && method !== 'HEAD') return false;
  if (resourceTypes.some((type) => STATIC_TYPES.has(type))) return true;
  if (!resourceTypes.includes('other')) return false;
  return ASSET_EXTENSIONS.includes(EXTENSION.exec(url)?.[1]?.toLowerCase() ?? '');
}

/** To a chain with `fetchedFiles`, a file that a script fetches is an asset too. */
export function isAssetFor({ hops }: Chain, input: MatchInput): boolean {
  if (matchesStaticAssets(input)) return true;
  return hops.some(({ fetchedFiles }) => fetchedFiles) && asFetchedAsset(input) !== undefined;
}
