// Reads a response's head as leniently as Chromium does, into one that is safe to send on. Pure.
import type { Header, HeaderList } from '../../../http/headers.js';

export interface ResponseHead {
  readonly status: number;
  readonly reason: string;
  readonly headers: HeaderList;
  readonly isHttp11: boolean;
}

/** The response cannot be read, or not safely. The message completes "sent ...". */
export class ParseError extends Error {}

const STATUS_LINE = /^([^ ]*) *(\d*) *(.*)$/s;
const VERSION = /^http\/(\d)[^.]*\.(\d)/i;
const TOKEN = /^[!#$%&'*+.^`|~\w-]+$/;
const CONTROL = /[^\t -~\x80-\xff]/;
const LINE_BREAKS = /[\r\n]+/;

/** `text` is Latin-1, and starts at the status line. */
export function parseHead(text: string): ResponseHead {
  if (text.includes('\0')) throw notHttp('a NUL byte in its head');
  const lines = text.split(LINE_BREAKS);
  // Nearly every response starts so.
  if (lines[0] === 'HTTP/1.1 200 OK')
    return { status: 200, reason: 'OK', headers: parseFields(lines, 1), isHttp11: true };
  const [, protocol = '', code, reason = ''] = STATUS_LINE.exec(lines[0] ?? '') ?? [];
  const [, major = '1', minor = '0'] = VERSION.exec(protocol) ?? [];
  return {
    status: code ? Number(code) : 200,
    reason: code ? clean(reason) : '',
    headers: parseFields(lines, 1),
    isHttp11: Number(major + minor) >= 11,
  };
}

/** A line that is no field is dropped, and a folded one is joined to its field. */
export function parseFields(lines: readonly string[], first = 0): Header[] {
  const fields: Header[] = [];
  for (let index = first; index < lines.length; index++) {
    const line = lines[index] as string;
    const colon = line.indexOf(':');
    if (colon < 1 || isBlank(line, 0)) continue;
    let value = line.slice(colon + 1);
    while (isBlank(lines[index + 1] ?? '', 0)) value += ` ${trim(lines[++index] as string)}`;
    const name = trim(line.slice(0, colon));
    if (TOKEN.test(name)) fields.push([name, clean(value)]);
  }
  return fields;
}

export function notHttp(why: string): ParseError {
  return new ParseError(`a response that is not valid HTTP (${why})`);
}

/** Only spaces and tabs: `String.trim` would also take the byte A0 from the end of UTF-8 text. */
export function trim(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && isBlank(text, start)) start++;
  while (end > start && isBlank(text, end - 1)) end--;
  return text.slice(start, end);
}

function clean(text: string): string {
  const trimmed = trim(text);
  return CONTROL.test(trimmed) ? trim(trimmed.split(CONTROL).join(' ')) : trimmed;
}

function isBlank(text: string, index: number): boolean {
  const code = text.charCodeAt(index);
  return code === 0x20 || code === 0x09;
}
