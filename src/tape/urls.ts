import type { Exchange } from '../http/exchange.js';
import { parseAbsoluteUrl } from '../http/target.js';

/** A request's URL in the form that tapes store. */
export function urlOfExchange({ target, path }: Exchange): string {
  return target.origin + escaped(path === '*' ? '/' : path);
}

/** The same form for a URL in a HAR; undefined if no request could have it, as with data:. */
export function urlOfEntry(url: string): string | undefined {
  const parsed = parseAbsoluteUrl(url.trim().replace(/^(\w+:\/\/)[^/?#]*@/, '$1'));
  return parsed && parsed.target.origin + escaped(Buffer.from(parsed.path).toString('latin1'));
}

/** Dot segments and escapes stay as they are: an origin may tell them apart. */
function escaped(pathBytes: string): string {
  return pathBytes
    .replace(/#.*/s, '')
    .replace(/[ \x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
