import { ASSET_EXTENSIONS, MEDIA_AND_FONT_EXTENSIONS } from './direct/files.js';
import type { ResourceType } from './resource-types.js';
import type { HopInput, Matcher } from './schema.js';

export const STATIC_RESOURCE_TYPES: ResourceType[] = [
  'script',
  'image',
  'stylesheet',
  'media',
  'font',
];

const TEXT_EXTENSIONS = ['txt', 'json', 'css', 'less', 'js', 'mjs', 'cjs'];

/** Anchored so that `/mexico`, `www.jstor.org` and `?next=a.js` are not taken for files. */
function pathEndingIn(extensions: readonly string[]): string {
  return `^[^/?#]+//[^/?#]+/[^?#]*\\.(?:${extensions.join('|')})(?:[?#]|$)`;
}

/** A pattern for a matcher's `regex`: URLs whose path ends in a static file's extension. */
export const STATIC_FILE_REGEX = pathEndingIn([...TEXT_EXTENSIONS, ...MEDIA_AND_FONT_EXTENSIONS]);

/**
 * A GET or HEAD that is typed as an asset, or that has no type and names an image, font, media file
 * or stylesheet. An untyped `.js` or `.json` may be an API call, such as `/cart/add.js`.
 */
export const STATIC_ASSETS: Matcher = {
  regex: pathEndingIn(ASSET_EXTENSIONS),
  resourceTypes: STATIC_RESOURCE_TYPES,
  // Vetoes every other method and type.
  except: {
    regex: '.',
    except: {
      methods: ['GET', 'HEAD'],
      resourceTypes: [...STATIC_RESOURCE_TYPES, 'other'],
      match: 'all',
    },
  },
};

/** The hop that `staticDirect` and `--static-direct` put first. */
export const STATIC_DIRECT_HOP = {
  proxyUrl: null,
  onlyApplies: STATIC_ASSETS,
  anonymous: true,
  fetchedFiles: true,
  backoffOnConnectError: true,
  timeout: 5,
} satisfies HopInput;
