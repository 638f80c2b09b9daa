// FETCHED FILES: which of the requests that a script makes are for public files. Pure. The rules in
// capitals, here and in the files beside this one, are those of docs/direct.md.
import { headerValue } from '../../http/headers.js';
import { isPrefetch } from '../../http/initiator.js';
import type { MatchInput } from '../match/input.js';
import { withheldFields } from './fields.js';

const IMAGE_EXTENSIONS = ['gif', 'ico', 'jpg', 'jpeg', 'svg', 'png', 'webp', 'avif'];
const VIDEO_EXTENSIONS = ['mkv', 'mp4', 'mpg', 'mpeg', 'webm'];
const FONT_EXTENSIONS = ['eot', 'otf', 'ttf', 'woff', 'woff2'];
const AUDIO_EXTENSIONS = ['mp3', 'm4a', 'ogg', 'wav'];
const STYLE_EXTENSIONS = ['css', 'less'];
const SCRIPT_EXTENSIONS = ['js', 'mjs'];
const SEGMENT_EXTENSIONS = ['ts', 'm4s', 'm4v', 'm4f', 'cmfv', 'cmfa', 'aac'];

export const MEDIA_AND_FONT_EXTENSIONS = [
  ...IMAGE_EXTENSIONS,
  ...VIDEO_EXTENSIONS,
  ...FONT_EXTENSIONS,
];
export const ASSET_EXTENSIONS = [
  ...STYLE_EXTENSIONS,
  ...MEDIA_AND_FONT_EXTENSIONS,
  ...AUDIO_EXTENSIONS,
];

const TYPES_BY_EXTENSION = new Map(
  Object.entries({
    image: IMAGE_EXTENSIONS,
    font: FONT_EXTENSIONS,
    stylesheet: STYLE_EXTENSIONS,
    script: [...SCRIPT_EXTENSIONS, 'wasm'],
    media: [...VIDEO_EXTENSIONS, ...AUDIO_EXTENSIONS, ...SEGMENT_EXTENSIONS],
  }).flatMap(([type, extensions]) => extensions.map((extension) => [extension, type] as const)),
);

/** On plain HTTP, a script's request has no type. */
const FETCH_TYPES = ['fetch', 'xhr', 'other'];

/** The extension, in lower case, if the URL's path ends in that of a static file. */
export function fileExtensionOf(url: string): string | undefined {
  const [withoutQuery = ''] = url.split('?', 1);
  const dot = withoutQuery.lastIndexOf('.');
  const pathStart = withoutQuery.indexOf('/', 'https://'.length);
  if (pathStart < 0 || dot < pathStart) return undefined;
  const extension = withoutQuery.slice(dot + 1).toLowerCase();
  return TYPES_BY_EXTENSION.has(extension) ? extension : undefined;
}

export function isScriptPath(url: string): boolean {
  return SCRIPT_EXTENSIONS.includes(fileExtensionOf(url) ?? '');
}

export function asksForFile(input: MatchInput): boolean {
  const [type = ''] = input.resourceTypes;
  // On plain HTTP, a prefetch is typed as a page.
  const isFetch = FETCH_TYPES.includes(type) || (type === 'document' && isPrefetch(input));
  return isFetch && input.method === 'GET' && fileExtensionOf(input.url) !== undefined;
}

/** For a script's request for a file: the same request, typed as the asset that the file is. */
export function asFetchedAsset(input: MatchInput): MatchInput | undefined {
  if (!asksForFile(input) || whyLikeCall(input)) return undefined;
  const type = TYPES_BY_EXTENSION.get(fileExtensionOf(input.url) ?? '');
  return type === undefined ? undefined : { ...input, resourceTypes: [type] };
}

/** Why a script's request for a file may be an API call, if it may. */
export function whyLikeCall(input: MatchInput): string | undefined {
  const { url, headers } = input;
  const lost = withheldFields(headers).find((name) => !/^(cookie$|purpose$|sec-)/.test(name));
  if (lost) return `a script fetched it with the field ${lost.slice(0, 64)}`;
  // A page's `/cart.js` is often JSON. What a worker asks for names the worker's script.
  if (!isScriptPath(url) || isPrefetch(input)) return undefined;
  return isScriptPath(headerValue(headers, 'referer') ?? '')
    ? undefined
    : 'a page fetched it, and such a .js may be an API call';
}
