// The fields that Chromium sends with a request of each type, as far as a route depends on them. Pure.
import { isLoopback, withoutBrackets } from '../../common/addresses.js';
import { siteOf } from '../../http/initiator.js';
import type { ResourceType } from '../../rules/resource-types.js';

export interface BrowserRequest {
  readonly url: URL;
  readonly type: Exclude<ResourceType, 'other'>;
  readonly method: string;
  /** The page that asks. With none, the crawler opens a page, and the URL's own origin asks for the rest. */
  readonly page: URL | undefined;
  /** Whether the browser holds cookies for the URL's origin. */
  readonly hasCookies: boolean;
}

type Mode = 'navigate' | 'no-cors' | 'cors' | 'same-origin' | 'websocket';
type Relation = 'none' | 'same-origin' | 'same-site' | 'cross-site';

// As in Chromium 156. Beyond their first type, they matter only to a cached answer with Vary: Accept.
const ACCEPTS_PAGE =
  'text/html,application/xhtml+xml,application/xml;q=0.9,image/jxl,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7';
const ACCEPTS_IMAGE = 'image/jxl,image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8';

const FETCHES: Record<BrowserRequest['type'], [destination: string, Mode, accept?: string]> = {
  document: ['document', 'navigate', ACCEPTS_PAGE],
  stylesheet: ['style', 'no-cors', 'text/css,*/*;q=0.1'],
  image: ['image', 'no-cors', ACCEPTS_IMAGE],
  media: ['video', 'no-cors'],
  font: ['font', 'cors'],
  script: ['script', 'no-cors'],
  texttrack: ['track', 'same-origin'],
  xhr: ['empty', 'cors'],
  fetch: ['empty', 'cors'],
  eventsource: ['empty', 'cors', 'text/event-stream'],
  websocket: ['websocket', 'websocket'],
  manifest: ['manifest', 'cors'],
  ping: ['empty', 'no-cors'],
  cspreport: ['report', 'no-cors'],
};

/** By their names in lower case. A cookie's value is not known, so it is empty. */
export function browserFields(request: BrowserRequest): Record<string, string> {
  const { url, type, method, page, hasCookies } = request;
  const [destination, mode, accept = '*/*'] = FETCHES[type];
  const relation = relationOf(request);
  const isSecure = url.protocol === 'https:' || isLoopback(withoutBrackets(url.hostname));
  const isCrossOrigin = relation === 'same-site' || relation === 'cross-site';
  const namesOrigin =
    type === 'websocket' ||
    type === 'font' ||
    (mode === 'cors' && isCrossOrigin) ||
    !/^(GET|HEAD)$/.test(method);
  // Cookies are SameSite=Lax by default, and a CORS request takes them to its own origin only.
  const takesCookies =
    mode === 'navigate' || (mode === 'cors' ? !isCrossOrigin : relation !== 'cross-site');
  // The default policy, strict-origin-when-cross-origin.
  const hidesPage = mode === 'websocket' || (page?.protocol === 'https:' && !isSecure);
  return {
    accept,
    'accept-encoding': isSecure ? 'gzip, deflate, br, zstd' : 'gzip, deflate',
    'accept-language': 'en-US,en;q=0.9',
    ...(mode === 'websocket' && { upgrade: 'websocket' }),
    ...(isSecure &&
      mode !== 'websocket' && {
        'sec-fetch-dest': destination,
        'sec-fetch-mode': mode,
        'sec-fetch-site': relation,
      }),
    ...(page && namesOrigin && { origin: page.origin }),
    ...(page && !hidesPage && { referer: isCrossOrigin ? `${page.origin}/` : page.href }),
    ...(hasCookies && takesCookies && { cookie: '' }),
  };
}

function relationOf({ url, type, page }: BrowserRequest): Relation {
  if (!page) return type === 'document' ? 'none' : 'same-origin';
  if (page.origin === url.origin) return 'same-origin';
  const isSameSite =
    page.protocol === url.protocol && siteOf(page.hostname) === siteOf(url.hostname);
  return isSameSite ? 'same-site' : 'cross-site';
}
