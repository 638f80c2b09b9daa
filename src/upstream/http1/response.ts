// What an HTTP/1 response says about its framing and its connection. Pure.
import { KiB, LIMITS } from '../../common/limits.js';
import { isBodiless } from '../../http/exchange.js';
import { headerValue, listTokens, type HeaderList } from '../../http/headers.js';
import type { ParseError, ResponseHead } from './parser.js';

export function hasUnframedBody({ status, headers }: ResponseHead, method: string): boolean {
  if (isBodiless(method, status) || headerValue(headers, 'content-length')) return false;
  return listTokens(headerValue(headers, 'transfer-encoding')).at(-1) !== 'chunked';
}

export function staysOpen({ isHttp11, headers }: ResponseHead): boolean {
  return isHttp11 && !listTokens(headerValue(headers, 'connection')).includes('close');
}

/** Stops a little short of the time that the origin announces, to avoid the race with its close. */
export function idleTimeAllowed(headers: HeaderList): number {
  const seconds = /timeout=(\d+)/i.exec(headerValue(headers, 'keep-alive') ?? '')?.[1];
  if (!seconds) return LIMITS.upstreamIdleMs;
  return Math.min(Math.max(Number(seconds) * 1000 - 1000, 500), LIMITS.upstreamIdleMs);
}

export function describeParseError({ code, reason }: ParseError): string {
  return code === 'HPE_HEADER_OVERFLOW'
    ? `sent more than ${LIMITS.headerBytes / KiB} KiB of response headers`
    : `sent a response that is not valid HTTP (${reason})`;
}

/**
 * For a head that the parser has refused: mends the slips that browsers forgive, none of which leaves
 * the body's end in doubt. Returns nothing if there were none, or the head is not all here.
 */
export function withRepairedHead(bytes: Buffer): Buffer | undefined {
  const end = bytes.indexOf('\r\n\r\n');
  const head = bytes.toString('latin1', 0, Math.max(end, 0));
  const lines = head
    .replace(/\r\n[ \t]+/g, ' ')
    .replace(/^([\w-]+)[ \t]+:/gm, '$1:')
    .replace(/[^\t\r\n -~\x80-\xff]/g, ' ')
    .split('\r\n');
  const first = lines.findIndex((line) => /^content-length:/i.test(line));
  const repeatsLength = (line: string, index: number): boolean =>
    index > first && line.toLowerCase() === lines[first]?.toLowerCase();
  const repaired = lines.filter((line, index) => !repeatsLength(line, index)).join('\r\n');
  if (repaired === head) return undefined;
  return Buffer.concat([Buffer.from(repaired, 'latin1'), bytes.subarray(end)]);
}
