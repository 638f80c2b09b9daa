// HTTP carries bytes and HAR holds Unicode. These go between the two without loss.
import { isUtf8 } from 'node:buffer';
import { isRecord } from '../../common/text.js';
import type { Header, HeaderList } from '../../http/headers.js';

export interface HarText {
  readonly value: string;
  /** Each character is one byte, because the bytes are not UTF-8. */
  readonly _latin1?: true;
}

export type HarHeader = HarText & { readonly name: string };

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const NOT_IN_A_HEAD = /[^\t -~\x80-\xff]/g;
const NOT_IN_TEXT = /[^\t\n\r -\uffff]/;

export const CHARSET = /;\s*charset\s*=\s*"?([^\s;"]*)"?/i;

export function toHarText(bytes: string): HarText {
  const buffer = Buffer.from(bytes, 'latin1');
  return isUtf8(buffer) ? { value: buffer.toString() } : { value: bytes, _latin1: true };
}

/** Gives bytes that are safe in a message head. */
export function fromHarText(text: string, isLatin1: boolean): string {
  // An edit may have put characters there that are no bytes.
  const isBytes = isLatin1 && !/[\u0100-\uffff]/.test(text);
  return (isBytes ? text : Buffer.from(text).toString('latin1')).replace(NOT_IN_A_HEAD, '');
}

export function toHarHeaders(headers: HeaderList): HarHeader[] {
  return headers.map(([name, value]) => ({ name, ...toHarText(value) }));
}

/** Drops pseudo-headers, and parts the repeats that Chrome joins with line breaks. */
export function fromHarHeaders(list: unknown): Header[] {
  if (!Array.isArray(list)) return [];
  return list.filter(isRecord).flatMap(({ name, value, _latin1 }): Header[] => {
    if (typeof name !== 'string' || !TOKEN.test(name)) return [];
    if (typeof value !== 'string' && typeof value !== 'number') return [];
    const lines = String(value).replace(/\n$/, '').split('\n');
    return lines.map((line) => [name, fromHarText(line, _latin1 === true)]);
  });
}

export function namesOtherCharset(contentType: string): boolean {
  return !/^utf-?8$/i.test(CHARSET.exec(contentType)?.[1] ?? 'utf-8');
}

/** Whether a body can be stored as text, and any reader of the HAR gets the same bytes back. */
export async function isPlainText(
  body: AsyncIterable<Buffer> | Iterable<Buffer>,
  contentType: string,
): Promise<boolean> {
  if (namesOtherCharset(contentType)) return false;
  const decoder = new TextDecoder('utf-8', { fatal: true });
  const decodes = (chunk?: Buffer): boolean => {
    try {
      return !NOT_IN_TEXT.test(decoder.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      return false;
    }
  };
  for await (const chunk of body) if (!decodes(chunk)) return false;
  return decodes();
}
