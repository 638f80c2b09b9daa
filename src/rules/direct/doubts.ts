// DOUBTFUL ASSETS: those that may name the visitor by an id that is in no cookie. Pure.
import type { Exchange } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import { initiatorOf, siteOf } from '../../http/initiator.js';
import { fileExtensionOf } from './files.js';

/** What is longer, or has no `=`, is a value. */
const PARAMETER_NAME = /[?&;][^?&;=/]{1,32}=/g;

/** The kind of an asset that may be a tracker's pixel or script: its host and parameter names. */
export function trackerKindOf(exchange: Exchange): string | undefined {
  const { path, url, target, resourceTypes } = exchange;
  if (!/[?=&]/.test(path)) return undefined;
  const extension = fileExtensionOf(url);
  const [type] = resourceTypes;
  const isDoubtful = extension
    ? extension === 'gif' && path.includes('&')
    : /[?=]/.test(path) && (type === 'image' || (type === 'script' && isCrossSite(exchange)));
  return isDoubtful ? `${target.name} ?${parameterNamesIn(path)}` : undefined;
}

/** The host and first two path segments, such as a repository's `/owner/name`. */
export function areaOf({ target, path }: Exchange): string {
  const [withoutQuery = ''] = path.split('?', 1);
  return `${target.name} ${withoutQuery.split('/', 3).join('/').toLowerCase()}`;
}

/** Sorted. In the path only `;name=` counts, as image services put `=` after an id or a signature. */
export function parameterNamesIn(path: string): string {
  const names = path.match(PARAMETER_NAME)?.map((found) => found.slice(1, -1));
  return [...new Set(names)].sort().join('&');
}

function isCrossSite(exchange: Exchange): boolean {
  const relation = headerValue(exchange.headers, 'sec-fetch-site');
  if (relation !== undefined) return relation === 'cross-site';
  const initiator = initiatorOf(exchange);
  return initiator !== undefined && siteOf(initiator) !== siteOf(exchange.target.name);
}
