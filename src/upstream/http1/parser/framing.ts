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

/** The values of the fields that bear on framing. */
interface FramingFields {
  readonly codings: string[];
  readonly lengths: string[];
  readonly options: string[];
  readonly locations: string[];
  readonly dispositions: string[];
}

const LENGTH = /^0*(\d{1,15})$/;

export function framingOf({ status, headers, isHttp11 }: ResponseHead, method: string): Framing {
  const { codings, lengths, options, locations, dispositions } = framingFieldsOf(headers);
  // If one of these differs from itself, a second response may have been spliced into the first.
  refuseConflict('location', locations);
  refuseConflict('content-disposition', dispositions);
  const isChunked = isHttp11 && codings.includes('chunked');
  if (!isChunked) refuseConflict('content-length', lengths.filter(Boolean));
  const length = isChunked ? undefined : LENGTH.exec(lengths[0] ?? '')?.[1];

  const framed = isChunked ? 'chunked' : length === undefined ? 'until-close' : Number(length);
  const hasNone = isBodiless(method, status) || (status === 205 && framed === 'until-close');
  const isAmbiguous =
    (lengths.length > 0 && length === undefined) || (codings.length > 0 && !isChunked);
  const isExact = lengths.length <= 1 && lengths[0] === length;
  const isPersistent = !options.includes('close') && (isHttp11 || options.includes('keep-alive'));
  return {
    body: hasNone ? 0 : framed,
    headers: isExact ? headers : withLength(headers, length),
    isInDoubt: isAmbiguous || (status === 204 && framed !== 0 && framed !== 'until-close'),
    keepsAlive: isPersistent && (hasNone ? status !== 205 : framed !== 'until-close'),
  };
}

function framingFieldsOf(headers: HeaderList): FramingFields {
  const found: FramingFields = {
    codings: [],
    lengths: [],
    options: [],
    locations: [],
    dispositions: [],
  };
  for (const [name, value] of headers) {
    switch (name.toLowerCase()) {
      case 'content-length':
        addTokens(found.lengths, value);
        break;
      case 'transfer-encoding':
        addTokens(found.codings, value);
        break;
      case 'connection':
      case 'proxy-connection':
        addTokens(found.options, value);
        break;
      case 'location':
        found.locations.push(value);
        break;
      case 'content-disposition':
        found.dispositions.push(value);
    }
  }
  return found;
}

/** An empty field counts as one empty token. */
function addTokens(tokens: string[], value: string): void {
  for (const token of value ? listTokens(value) : ['']) tokens.push(token);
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
