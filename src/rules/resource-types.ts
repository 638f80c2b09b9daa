import { headerValue, type HeaderList } from '../http/headers.js';

export const RESOURCE_TYPES = [
  'document',
  'stylesheet',
  'image',
  'media',
  'font',
  'script',
  'texttrack',
  'xhr',
  'fetch',
  'eventsource',
  'websocket',
  'manifest',
  'other',
] as const;

export type ResourceType = (typeof RESOURCE_TYPES)[number];

const BY_DESTINATION = new Map<string, readonly ResourceType[]>([
  ['document', ['document']],
  ['iframe', ['document']],
  ['frame', ['document']],
  ['fencedframe', ['document']],
  ['style', ['stylesheet']],
  ['xslt', ['stylesheet']],
  ['image', ['image']],
  ['audio', ['media']],
  ['video', ['media']],
  ['font', ['font']],
  ['script', ['script']],
  ['worker', ['script']],
  ['sharedworker', ['script']],
  ['serviceworker', ['script']],
  ['audioworklet', ['script']],
  ['paintworklet', ['script']],
  ['track', ['texttrack']],
  ['manifest', ['manifest']],
  // Browsers do not say which of the two it is.
  ['empty', ['fetch', 'xhr']],
]);

export function asResourceType(text: string): ResourceType | undefined {
  const name = text.trim().toLowerCase();
  return RESOURCE_TYPES.find((type) => type === name);
}

/** What a request may be, likeliest first, from its headers as the client sent them. */
export function inferResourceTypes(
  headers: HeaderList,
  request: { readonly isUpgrade: boolean; readonly isPlainHttp: boolean },
): readonly ResourceType[] {
  const tag = headerValue(headers, 'proxy-resource-type') ?? headerValue(headers, 'resource-type');
  if (tag !== undefined) return [asResourceType(tag) ?? 'other'];
  if (request.isUpgrade) return ['websocket'];

  const accept = headerValue(headers, 'accept')?.toLowerCase() ?? '';
  if (accept.startsWith('text/event-stream')) return ['eventsource'];

  const destination = headerValue(headers, 'sec-fetch-dest');
  if (destination !== undefined) return BY_DESTINATION.get(destination.toLowerCase()) ?? ['other'];

  // Browsers send Sec-Fetch-Dest to secure sites only.
  if (request.isPlainHttp) {
    if (accept.startsWith('text/html')) return ['document'];
    if (accept.startsWith('text/css')) return ['stylesheet'];
    if (accept.startsWith('image/')) return ['image'];
  }
  return ['other'];
}
