// What an anonymous hop sends and passes back. Pure.
import type { Exchange, Reply } from '../../http/exchange.js';
import { withoutHeaders, type Header, type HeaderList } from '../../http/headers.js';

/** What browsers send for an asset by themselves. docs/direct.md lists them; keep the two in step. */
const SENT_FIELDS = new Set([
  ...['host', 'connection', 'te', 'priority', 'user-agent', 'referer', 'origin'],
  ...['accept', 'accept-encoding', 'accept-language', 'dnt', 'sec-gpc'],
  ...['sec-ch-ua', 'sec-ch-ua-mobile', 'sec-ch-ua-platform'],
  ...['sec-fetch-dest', 'sec-fetch-mode', 'sec-fetch-site', 'sec-fetch-storage-access'],
  ...['cache-control', 'pragma', 'range', 'if-range', 'if-none-match', 'if-modified-since'],
]);

/** These change the browser's state for the site, which would then show at the paid exit. */
const STATEFUL_FIELDS = [
  ...['set-cookie', 'set-cookie2', 'clear-site-data'],
  ...['nel', 'report-to', 'reporting-endpoints'],
];

/** As browsers write it, which spares the parser. */
const PLAIN_ORIGIN = /^https?:\/\/[a-z\d.-]+(?=\/)/;

export function anonymousRequest(exchange: Exchange): Exchange {
  return {
    ...exchange,
    headers: exchange.headers.map(anonymousField).filter((header) => header !== undefined),
    sendInterim: (status, headers) =>
      exchange.sendInterim(status, withoutHeaders(headers, ...STATEFUL_FIELDS)),
  };
}

export function anonymousReply(reply: Reply): Reply {
  const { headers, trailers } = reply;
  return {
    ...reply,
    headers: withoutHeaders(headers, ...STATEFUL_FIELDS),
    trailers: trailers && (() => withoutHeaders(trailers(), ...STATEFUL_FIELDS)),
  };
}

/** The lower-case names of the credentials and custom fields that an anonymous hop leaves out. */
export function withheldFields(headers: HeaderList): string[] {
  return headers.map(([name]) => name.toLowerCase()).filter((name) => !SENT_FIELDS.has(name));
}

function anonymousField(header: Header): Header | undefined {
  const name = header[0].toLowerCase();
  if (!SENT_FIELDS.has(name)) return undefined;
  if (name !== 'referer') return header;
  const origin = PLAIN_ORIGIN.exec(header[1])?.[0] ?? URL.parse(header[1])?.origin;
  return origin?.startsWith('http') ? [header[0], `${origin}/`] : undefined;
}
