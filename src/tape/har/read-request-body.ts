import { isRecord } from '../../common/text.js';
import { headerValue, type HeaderList } from '../../http/headers.js';
import { ANY_BODY, digestOf, EMPTY_DIGEST } from '../body-digest.js';
import { bytesOf, isBase64 } from './read-text.js';

/** The digests of the bodies that a HAR request may stand for. */
export function bodyDigestsOf(request: Record<string, unknown>, headers: HeaderList): string[] {
  const postData = isRecord(request.postData) ? request.postData : {};
  const { mimeType, params, _digest, _unfinished, _file } = postData;
  if (typeof _digest === 'string') return [_digest];

  const type =
    headerValue(headers, 'content-type') ?? (typeof mimeType === 'string' ? mimeType : '');
  const isMultipart = /^multipart\//i.test(type);
  const sentBytes = Number(headerValue(headers, 'content-length') ?? request.bodySize);
  const bytes = bytesOf(postData, 'request.postData');
  if (bytes) {
    // Browsers leave files out of a form, and garble bytes that are not text.
    const mayBeAltered = !isBase64(postData) && (isMultipart || bytes.includes('\uFFFD'));
    const isAltered = mayBeAltered && sentBytes > 0 && sentBytes !== bytes.length;
    return [digestOf(bytes, type), ...(isAltered ? [ANY_BODY] : [])];
  }
  if (Array.isArray(params) && params.length > 0) {
    return isMultipart ? [ANY_BODY] : formDigests(params);
  }
  return [sentBytes > 0 || _unfinished || _file ? ANY_BODY : EMPTY_DIGEST];
}

/** Some tools write a form's fields decoded, and others as they were sent. */
function formDigests(params: unknown[]): string[] {
  const fields = params
    .filter(isRecord)
    .map(({ name, value }): [string, string] => [fieldText(name), fieldText(value)]);
  const encoded = new URLSearchParams(fields).toString();
  const asWritten = fields.map((field) => field.join('=')).join('&');
  return [...new Set([encoded, asWritten])].map((form) => digestOf(form));
}

function fieldText(value: unknown): string {
  return typeof value === 'string' || typeof value === 'number' ? String(value) : '';
}
