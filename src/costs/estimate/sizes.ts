// What a HAR's entry says of the bytes that crossed the network. Each browser says it differently. Pure.
import { gzipSync } from 'node:zlib';
import { isRecord } from '../../common/text.js';
import { isBodiless } from '../../http/exchange.js';
import { headerValue, type HeaderList } from '../../http/headers.js';
import { bytesOf } from '../../tape/har/read-text.js';

export type Json = Record<string, unknown>;

type Parts = Record<'entry' | 'request' | 'response', Json>;
type Head = { readonly status: number; readonly headers: HeaderList };

export interface Sizes {
  readonly uploadBytes: number;
  readonly downloadBytes: number;
  /** Whether `downloadBytes` has the response's head in it. */
  readonly includesHead: boolean;
  /** `guessed` is from the body's length once decoded. `missing` is counted as no body. */
  readonly source: 'recorded' | 'guessed' | 'missing';
}

/** What gzip and Brotli usually leave of HTML, scripts and JSON. */
const COMPRESSED_SHARE = 0.25;
const BINARY_OPCODE = 2;
const FRAME_HEADER_BYTES = 6;

export function sizesOf(
  parts: Parts,
  method: string,
  sent: HeaderList,
  head: Head | undefined,
): Sizes {
  const { entry, request, response } = parts;
  const postData = isRecord(request.postData) ? request.postData : {};
  const bodyBytes =
    sizeIn(headerValue(sent, 'content-length')) ||
    sizeIn(request.bodySize) ||
    bytesOf(postData, 'request.postData')?.length;
  const uploadBytes = (bodyBytes ?? 0) + messageBytes(entry, 'send');

  // Chrome and Playwright give the whole response as it came.
  const transferred = sizeIn(response._transferSize) ?? 0;
  const received = messageBytes(entry, 'receive');
  if (transferred > received)
    return { uploadBytes, downloadBytes: transferred, includesHead: true, source: 'recorded' };
  const hasBody = head && !isBodiless(method, head.status);
  const [downloadBytes, source] = hasBody ? bodySize(response, sent, head) : [received];
  return { uploadBytes, downloadBytes, includesHead: false, source: source ?? 'recorded' };
}

/** Whether the browser's cache, a service worker, a route or an extension dealt with the request. */
export function isFromBrowser(
  { entry, response }: Parts,
  sent: HeaderList,
  head: Head | undefined,
): boolean {
  if (entry._fromCache || entry._wasFulfilled || entry._wasAborted) return true;
  if (response._fetchedViaServiceWorker) return true;
  if (!head) return /BLOCKED_BY_CLIENT/.test(String(response._error ?? response._failureText));
  if (sizeIn(response._transferSize) || head.status === 304) return false;
  if (firefoxHeadSize(response, sent) === 0) return true;
  // The network stack adds this field, so Chromium's record of a request that never got there lacks it.
  const isChromiums = '_frameref' in entry || response._transferSize === 0;
  if (isChromiums && headerValue(sent, 'accept-encoding') === undefined) return true;
  const content = isRecord(response.content) ? response.content : {};
  return (response._transferSize ?? response.bodySize) === 0 && Boolean(sizeIn(content.size));
}

/** Firefox counts the head, as text, in bodySize too. It has none for an answer from its cache. */
function firefoxHeadSize(response: Json, sent: HeaderList): number | undefined {
  const isFirefoxs =
    !('_transferSize' in response) && headerValue(sent, 'user-agent')?.includes('Firefox/');
  return isFirefoxs ? sizeIn(response.headersSize) : undefined;
}

function bodySize(
  response: Json,
  sent: HeaderList,
  { status, headers }: Head,
): [number, Sizes['source']] {
  const received = sizeIn(Number(response.bodySize) - (firefoxHeadSize(response, sent) ?? 0));
  const stated = received || sizeIn(headerValue(headers, 'content-length'));
  if (stated !== undefined) return [stated, 'recorded'];
  const content = isRecord(response.content) ? response.content : {};
  const body = bytesOf(content, 'response.content');
  const decoded = sizeIn(content.size) || body?.length;
  if (!decoded) {
    const isEmpty = response.bodySize === 0 || (status >= 300 && status < 400);
    return [0, isEmpty ? 'recorded' : 'missing'];
  }
  if (headerValue(headers, 'content-encoding') === undefined) return [decoded, 'recorded'];
  const share = body ? gzipSync(body).length / body.length : COMPRESSED_SHARE;
  return [Math.round(decoded * share), 'guessed'];
}

function messageBytes({ _webSocketMessages: messages }: Json, direction: string): number {
  if (!Array.isArray(messages)) return 0;
  return messages.filter(isRecord).reduce((sum, { type, opcode, data }) => {
    if (type !== direction || typeof data !== 'string') return sum;
    const encoding = opcode === BINARY_OPCODE ? 'base64' : 'utf8';
    return sum + FRAME_HEADER_BYTES + Buffer.byteLength(data, encoding);
  }, 0);
}

/** HAR writes -1 for a size that is not known. */
function sizeIn(value: unknown): number | undefined {
  const size = typeof value === 'string' && value !== '' ? Number(value) : value;
  return typeof size === 'number' && size >= 0 && size <= Number.MAX_SAFE_INTEGER
    ? Math.round(size)
    : undefined;
}
