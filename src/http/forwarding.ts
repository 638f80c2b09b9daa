// Which fields cross the proxy, and which concern one connection only (RFC 9110 section 7.6.1).
import { headerValue, listTokens, type Header, type HeaderList } from './headers.js';

const NOT_FOR_ORIGINS = new Set(['keep-alive', 'resource-type', 'shunpike-session']);

const NOT_FOR_CLIENTS = new Set([
  'connection',
  'keep-alive',
  'transfer-encoding',
  'upgrade',
  'proxy-connection',
  'proxy-authenticate',
  'proxy-authentication-info',
  // It would lead the client around the proxy.
  'alt-svc',
]);

/** Dropping one of these because Connection names it would change where a message ends or goes. */
const FRAMING = new Set(['host', 'content-length', 'transfer-encoding']);
const NO_NAMES = new Set<string>();

function namedInConnection(headers: HeaderList): ReadonlySet<string> {
  const field = headerValue(headers, 'connection');
  // Nearly every message has one of these two.
  if (field === undefined || field === 'keep-alive') return NO_NAMES;
  return new Set(listTokens(field).filter((name) => !FRAMING.has(name)));
}

/**
 * Connection and Transfer-Encoding stay in their places, as our own connection has them too and
 * sites look at the order of fields.
 */
export function forwardedRequestHeaders(headers: HeaderList, isUpgrade: boolean): Header[] {
  const named = namedInConnection(headers);
  const forwarded: Header[] = [];
  for (const header of headers) {
    const name = header[0].toLowerCase();
    if (name === 'connection') {
      forwarded.push([header[0], connectionOptions(header[1], isUpgrade)]);
    } else if (name === 'upgrade') {
      if (isUpgrade) forwarded.push(header);
    } else if (name === 'te') {
      if (listTokens(header[1]).includes('trailers')) forwarded.push([header[0], 'trailers']);
    } else if (!name.startsWith('proxy-') && !NOT_FOR_ORIGINS.has(name) && !named.has(name)) {
      forwarded.push(header);
    }
  }
  return forwarded;
}

function connectionOptions(sent: string, isUpgrade: boolean): string {
  if (isUpgrade) return /^(keep-alive, *)?upgrade$/i.test(sent) ? sent : 'Upgrade';
  return /^keep-alive$/i.test(sent) ? sent : 'keep-alive';
}

export function forwardedResponseHeaders(headers: HeaderList, isUpgrade = false): Header[] {
  const named = namedInConnection(headers);
  return headers.filter((header) => {
    const name = header[0].toLowerCase();
    if (isUpgrade && (name === 'connection' || name === 'upgrade')) return true;
    return !NOT_FOR_CLIENTS.has(name) && !named.has(name);
  });
}
