import { isAscii } from 'node:buffer';
import { InputError } from '../../common/errors.js';
import { KiB } from '../../common/limits.js';
import { isRecord } from '../../common/text.js';
import { isBodiless, NO_BODY } from '../../http/exchange.js';
import { forwardedResponseHeaders } from '../../http/forwarding.js';
import {
  headerValue,
  isNamed,
  withoutHeaders,
  type Header,
  type HeaderList,
} from '../../http/headers.js';
import { bytesOf, isBase64 } from './read-text.js';
import { CHARSET, fromHarHeaders, fromHarText, namesOtherCharset } from './text.js';

export interface RecordedHead {
  readonly status: number;
  readonly reason: string | undefined;
  readonly headers: HeaderList;
}

export interface RecordedResponse {
  /** Its headers are true of `body`. */
  readonly head: RecordedHead;
  /** With a 304: the copy that the browser had, if the HAR holds it. */
  readonly body: Buffer;
}

export type Unplayable = 'failed' | 'no-body';

type Json = Record<string, unknown>;

const MAX_STATUS = 999;
const MAX_EMPTY_ENCODED_BYTES = 20;
/** The same with its chunks or frames. */
const MAX_EMPTY_WIRE_BYTES = 100;
const BOM_BYTES = 3;
/** By how much a whole text may fall short of its size, which counts another charset's bytes. */
const MAX_SIZE_ERROR = 0.05;
const DECLARED_CHARSET = /(?:<meta[^>]+charset=|<\?xml[^>]+encoding=|^@charset )["']?([\w-]+)/i;

export function readResponse(method: string, response: unknown): RecordedResponse | Unplayable {
  // Some tools write null for a request that got no answer.
  if (response === null || (isRecord(response) && response.status === null)) return 'failed';
  if (!isRecord(response)) throw new InputError('it has no response');
  const { status, statusText } = response;
  if (typeof status !== 'number' || !Number.isInteger(status) || status > MAX_STATUS) {
    throw new InputError(`response.status must be a whole number up to ${MAX_STATUS}`);
  }
  // Chrome writes 0 and Playwright -1. A 101 has nothing to follow it.
  if (status < 200) return 'failed';

  const content = isRecord(response.content) ? response.content : {};
  const reason = fromHarText(typeof statusText === 'string' ? statusText : '', !!response._latin1);
  const head = { status, reason: reason || undefined, headers: headersOf(response, content) };
  const bytes = bytesOf(content, 'response.content');
  if (isBodiless(method, status) && !(status === 304 && bytes)) return { head, body: NO_BODY };
  if (
    bytes
      ? isCut(bytes, content, head.headers)
      : status < 300 && hadBody(response, content, head.headers)
  )
    return 'no-body';

  const body = bytes ?? NO_BODY;
  const stale = content._encoded ? ['content-length'] : ['content-length', 'content-encoding'];
  const headers = withoutHeaders(head.headers, ...stale).map((header) =>
    isBase64(content) ? header : declaringUtf8(header, body),
  );
  return { head: { ...head, headers: [...headers, ['Content-Length', `${body.length}`]] }, body };
}

/** A HAR that was written by hand or cut down may give these two outside its headers. */
function headersOf({ headers: listed, redirectURL }: Json, { mimeType }: Json): Header[] {
  const headers = withoutHeaders(forwardedResponseHeaders(fromHarHeaders(listed)), 'trailer');
  const supply = (name: string, value: unknown): void => {
    if (typeof value !== 'string' || !value.includes('/')) return;
    if (headerValue(headers, name.toLowerCase()) !== undefined) return;
    headers.push([name, fromHarText(value, false)]);
  };
  supply('Content-Type', mimeType);
  supply('Location', redirectURL);
  return headers;
}

/** For an entry with no text. A body counts as empty only if the entry says so. */
function hadBody(
  { status, bodySize }: Json,
  { size, text, _file }: Json,
  headers: HeaderList,
): boolean {
  if (_file || (typeof size === 'number' && size > 0)) return true;
  const length = headerValue(headers, 'content-length');
  // Nothing, once compressed, still takes a few bytes.
  const emptyBytes = headerValue(headers, 'content-encoding') ? MAX_EMPTY_ENCODED_BYTES : 0;
  if (length !== undefined) return Number(length) > emptyBytes;
  if (Number(bodySize) > MAX_EMPTY_WIRE_BYTES) return true;
  return size !== 0 && text !== '' && bodySize !== 0 && status !== 205;
}

/** Tools keep only the start of a large body, and still give its whole size. */
function isCut(bytes: Buffer, content: Json, headers: HeaderList): boolean {
  const { text, comment } = content;
  const isSized = typeof content.size === 'number' && content.size > 0;
  const size = Number(isSized ? content.size : headerValue(headers, 'content-length'));
  const missing = size - bytes.length;
  // A length beside a coding is that of other bytes.
  if (!(missing > 0) || (!isSized && headerValue(headers, 'content-encoding'))) return false;
  if (typeof comment === 'string' && /truncat/i.test(comment)) return true;
  // Some count the letters of the base64.
  if (isBase64(content)) return missing > BOM_BYTES && size !== String(text).length;
  // Decoding drops a byte-order mark, and shortens UTF-16 by half.
  const mayBeUtf16 = Math.abs(size - 2 * String(text).length) <= 2;
  return !mayBeUtf16 && missing > Math.max(MAX_SIZE_ERROR * size, BOM_BYTES);
}

/** Text in a HAR has left its first charset behind, and we send it as UTF-8. */
function declaringUtf8(header: Header, body: Buffer): Header {
  if (!isNamed(header, 'content-type')) return header;
  const [name, type] = header;
  if (isAscii(body) && !/utf-?16/i.test(type)) return header;
  if (namesOtherCharset(type)) return [name, type.replace(CHARSET, '; charset=utf-8')];
  if (CHARSET.test(type) || !/html|xml|css/i.test(type)) return header;
  const declared = DECLARED_CHARSET.exec(body.toString('latin1', 0, KiB))?.[1];
  return declared && !/^utf-?8$/i.test(declared) ? [name, `${type}; charset=utf-8`] : header;
}
