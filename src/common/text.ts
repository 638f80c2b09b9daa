import { isUtf8 } from 'node:buffer';
import { InputError } from './errors.js';

/** Tells a text's encoding from its first bytes. All our formats begin with an ASCII character. */
export function sniffEncoding(start: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second] = start;
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  if (first !== 0 && second === 0) return 'utf-16le';
  if (first === 0 && second !== 0) return 'utf-16be';
  return 'utf-8';
}

/** Reads a file as editors save it: UTF-8 or UTF-16, with or without a BOM, any line ending. */
export function decodeText(bytes: Buffer, { mayBeLatin1 = false } = {}): string {
  const sniffed = sniffEncoding(bytes);
  const encoding = mayBeLatin1 && sniffed === 'utf-8' && !isUtf8(bytes) ? 'windows-1252' : sniffed;
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length;
    throw new InputError(`line ${line}: not UTF-8 or UTF-16 text; save the file as UTF-8`);
  }
  return text;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** V8 keeps the whole of a string alive for as long as a slice of it is. A copy frees the rest. */
export function copyOf(text: string): string {
  return Buffer.from(text).toString();
}
