// Decides where a response ends, as Chromium does, and leaves its fields with one framing. Pure.
import { isBodiless } from '../../../http/exchange.js';
import { isNamed, listTokens, type Header, type HeaderList } from '../../../http/headers.js';
import { notHttp, type ResponseHead } from './head.js';

export interface Framing {
  /** The body's length in bytes, or how it ends. */
  readonly body: number | 'chunked' | 'until-close';
  /** With at most one Content-Length, which is true. */
  readonly headers: HeaderList;
  /** The head can be read in more than one way, so the body may end elsewhere. */
  readonly isInDoubt: boolean;
  readonly keepsAlive: boolean;
}

/** If these differ from themselves, a second response may have been spliced into the first. */
const SINGLE_VALUED = ['location', 'content-disposition'];
const NAME_LENGTHS = new Set(
  [...SINGLE_VALUED, 'transfer-encoding', 'content-length', 'connection', 'proxy-connection'].map(
    ({ length }) => length,
  ),
);
const LENGTH = /^0*(\d{1,15})$/;

export function framingOf({ status, headers, isHttp11 }: ResponseHead, method: string): Framing {
  // Most fields are ruled out by their length alone, which keeps the searches below short.
  const relevant = headers.filter(([name]) => NAME_LENGTHS.has(name.length));
  for (const name of SINGLE_VALUED) refuseConflict(name, valuesOf(relevant, name));
  const codings = tokensOf(relevant, 'transfer-encoding');
  const isChunked = isHttp11 && codings.includes('chunked');
  const lengths = tokensOf(relevant, 'content-length');
  if (!isChunked) refuseConflict('content-length', lengths.filter(Boolean));
  const length = isChunked ? undefined : LENGTH.exec(lengths[0] ?? '')?.[1];

  const framed = isChunked ? 'chunked' : length === undefined ? 'until-close' : Number(length);
  const hasNone = isBodiless(method, status) || (status === 205 && framed === 'until-close');
  const isAmbiguous =
    (lengths.length > 0 && length === undefined) || (codings.length > 0 && !isChunked);
  const isExact = lengths.length <= 1 && lengths[0] === length;
  return {
    body: hasNone ? 0 : framed,
    headers: isExact ? headers : withLength(headers, length),
    isInDoubt: isAmbiguous || (status === 204 && framed !== 0 && framed !== 'until-close'),
    keepsAlive:
      (hasNone ? status !== 205 : framed !== 'until-close') && keepsAlive(relevant, isHttp11),
  };
}

function keepsAlive(headers: HeaderList, isHttp11: boolean): boolean {
  const options = [...tokensOf(headers, 'connection'), ...tokensOf(headers, 'proxy-connection')];
  return !options.includes('close') && (isHttp11 || options.includes('keep-alive'));
}

function refuseConflict(name: string, values: readonly string[]): void {
  if (values.some((value) => value !== values[0])) throw notHttp(`two different ${name} fields`);
}

function withLength(headers: HeaderList, length: string | undefined): Header[] {
  const isLength = (header: Header): boolean => isNamed(header, 'content-length');
  const first = headers.findIndex(isLength);
  const kept = headers.filter((header) => !isLength(header));
  if (length !== undefined) kept.splice(first, 0, [(headers[first] as Header)[0], length]);
  return kept;
}

function valuesOf(headers: HeaderList, name: string): string[] {
  const values: string[] = [];
  for (const header of headers) if (isNamed(header, name)) values.push(header[1]);
  return values;
}

/** An empty field counts as one empty token. */
function tokensOf(headers: HeaderList, name: string): string[] {
  const values = valuesOf(headers, name);
  const [first] = values;
  if (first === undefined) return values;
  return values.length > 1 || first.includes(',')
    ? listTokens(values.join(','))
    : [first.toLowerCase()];
}
