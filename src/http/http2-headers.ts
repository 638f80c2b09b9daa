// Translation between our ordered pairs and HTTP/2 (RFC 9113 section 8.2).
import { LIMITS } from '../common/limits.js';
import type { Header, HeaderList } from './headers.js';

export type Http2Fields = Record<string, string | string[]>;

/** Node's defaults refuse heads that HTTP/1 lets through, and streams once 10 MB are queued. */
export const HTTP2_LIMITS = {
  maxHeaderListPairs: LIMITS.headerFields,
  maxSendHeaderBlockLength: 2 * LIMITS.headerBytes,
  maxSessionMemory: 256,
};

/** After this many resets in a short time, a server on nghttp2 ends the connection with an error. */
export const NGHTTP2_RESET_BURST = 1_000;

const FORBIDDEN = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
]);

/** Joining these by commas would change their meaning. */
const KEPT_APART = new Set(['set-cookie', 'www-authenticate', 'cookie']);

/** These are no lists, and browsers read the first. */
const FIRST_WINS = new Set([
  'content-length',
  'content-range',
  'date',
  'etag',
  'expires',
  'last-modified',
  'location',
  'retry-after',
]);

/** Node refuses to send many fields twice, so repeats are merged in a way that keeps their sense. */
export function toHttp2Fields(headers: HeaderList, pseudo?: Http2Fields): Http2Fields {
  // With no prototype, a field may have any name.
  const fields = Object.assign(Object.create(null) as Http2Fields, pseudo);
  for (const [givenName, value] of headers) {
    const name = givenName.toLowerCase();
    if (FORBIDDEN.has(name) || (name === 'te' && value !== 'trailers')) continue;
    const earlier = fields[name];
    if (earlier === undefined) fields[name] = value;
    else if (Array.isArray(earlier)) earlier.push(value);
    else if (KEPT_APART.has(name)) fields[name] = [earlier, value];
    else if (!FIRST_WINS.has(name) && name !== 'te') fields[name] = `${earlier}, ${value}`;
  }
  return fields;
}

/** :authority becomes Host, and cookie crumbs are joined again (RFC 9113 section 8.2.3). */
export function fromHttp2Request(fields: HeaderList): Header[] {
  const authority = fields.find(([name]) => name === ':authority')?.[1];
  const headers: Header[] = authority === undefined ? [] : [['host', authority]];
  let cookieAt = -1;
  for (const field of withoutPseudoHeaders(fields)) {
    const [name, value] = field;
    if (name === 'host' && authority !== undefined) continue;
    if (name === 'cookie' && cookieAt >= 0) {
      headers[cookieAt] = [name, `${headers[cookieAt]?.[1]}; ${value}`];
      continue;
    }
    if (name === 'cookie') cookieAt = headers.length;
    headers.push(field);
  }
  return headers;
}

export function withoutPseudoHeaders(fields: HeaderList): Header[] {
  return fields.filter(([name]) => !name.startsWith(':'));
}

/** HTTP/2 loses the case of names, and some HTTP/1.1 origins care. This is how browsers write them. */
export function inHttp1Case(name: string): string {
  if (name.startsWith('sec-ch-')) return name;
  if (name === 'te' || name === 'dnt') return name.toUpperCase();
  return name.replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase());
}
