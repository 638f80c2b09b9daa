import type { ResourceType } from './resource-types.js';
import type { Matcher } from './schema.js';

export const STATIC_RESOURCE_TYPES: ResourceType[] = [
  'script',
  'image',
  'stylesheet',
  'media',
  'font',
];

const EXTENSIONS = [
  ...['txt', 'json', 'css', 'less', 'js', 'mjs', 'cjs'],
  ...['gif', 'ico', 'jpg', 'jpeg', 'svg', 'png', 'webp', 'avif'],
  ...['mkv', 'mp4', 'mpg', 'mpeg', 'webm'],
  ...['eot', 'otf', 'ttf', 'woff', 'woff2'],
];

/**
 * A pattern for a matcher's `regex`: URLs whose path ends in a static file's extension. It is
 * anchored so that `/mexico`, `www.jstor.org` and `?next=a.js` are not taken for assets.
 */
export const STATIC_FILE_REGEX = `^[^/?#]+//[^/?#]+/[^?#]*\\.(?:${EXTENSIONS.join('|')})(?:[?#]|$)`;

/** Static files by type or by name, but never a page or an API call such as `/cart/add.js`. */
export const STATIC_ASSETS: Matcher = {
  regex: STATIC_FILE_REGEX,
  resourceTypes: STATIC_RESOURCE_TYPES,
  except: { resourceTypes: ['document', 'xhr', 'fetch'] },
};
