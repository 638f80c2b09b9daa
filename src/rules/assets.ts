import type { Chain } from './compile.js';
import { asFetchedAsset } from './direct/files.js';
import type { MatchInput } from './match/input.js';
import { compileMatcher, normalizeMatcher } from './match/matcher.js';
import { STATIC_ASSETS } from './static-assets.js';

export const matchesStaticAssets = compileMatcher(normalizeMatcher(STATIC_ASSETS, ''));

/** To a chain with `fetchedFiles`, a file that a script fetches is an asset too. */
export function isAssetFor({ hops }: Chain, input: MatchInput): boolean {
  if (matchesStaticAssets(input)) return true;
  return hops.some(({ fetchedFiles }) => fetchedFiles) && asFetchedAsset(input) !== undefined;
}
