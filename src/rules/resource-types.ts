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
  'ping',
  'cspreport',
  'other',
] as const;

export type ResourceType = (typeof RESOURCE_TYPES)[number];

const BY_DESTINATION = new Map<string, readonly ResourceType[]>([
  ['document', ['document']],
  ['iframe', ['document']],
  ['frame', ['document']],
  ['fencedframe', ['document']],
  ['object', ['document']],
  ['embed', ['document']],
  ['report', ['cspreport']],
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

/** WebKit's and Puppeteer's names. */
const ALIASES = new Map<string, ResourceType>([
  ['beacon', 'ping'],
  ['cspviolationreport', 'cspreport'],
]);

export function asResourceType(text: string): ResourceType | undefined {
  const name = text.trim().toLowerCase();
  return ALIASES.get(name) ?? RESOURCE_TYPES.find((type) => type === name);
}

/** What a request may be, likeliest first, from its headers as the client sent them. */
export function inferResourceTypes(
  headers: HeaderList,
  request: { readonly isUpgrade: boolean; readonly isPlainHttp: boolean },
): readonly ResourceType[] {
  if (request.isUpgrade) return ['websocket'];
  const tag = headerValue(headers, 'proxy-resource-type') ?? headerValue(headers, 'resource-type');
  const tagged = tag === undefined ? undefined : asResourceType(tag);
  if (tagged && tagged !== 'other') return [tagged];

  const accept = headerValue(headers, 'accept')?.toLowerCase() ?? '';
  if (accept.startsWith('text/event-stream')) return ['eventsource'];

  const destination = headerValue(headers, 'sec-fetch-dest')?.toLowerCase();
  // What a service worker fetches for its page has lost its destination, but not its Accept.
  if (destination === 'empty') {
    const mode = headerValue(headers, 'sec-fetch-mode');
    // Chromium keeps a navigation's mode. Firefox keeps only the other field.
    const isNavigation = mode === 'navigate' || headerValue(headers, 'upgrade-insecure-requests');
    if (isNavigation && accept.startsWith('text/html')) return ['document'];
    const asset = mode === 'no-cors' ? assetAccepting(accept) : undefined;
    if (asset) return [asset];
  }
  if (destination !== undefined) return BY_DESTINATION.get(destination) ?? ['other'];

  // Browsers send Sec-Fetch-Dest to secure sites only.
  if (!request.isPlainHttp) return ['other'];
  return [accept.startsWith('text/html') ? 'document' : (assetAccepting(accept) ?? 'other')];
}

function assetAccepting(accept: string): ResourceType | undefined {
  if (accept.startsWith('text/css')) return 'stylesheet';
  return accept.startsWith('image/') ? 'image' : undefined;
}
