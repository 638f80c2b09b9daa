import { isUtf8 } from 'node:buffer';
import { InputError } from './errors.js';

const SLICE_LENGTH = 65_536;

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
  const text = withLineFeeds(new TextDecoder(encoding).decode(bytes));
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    const line = lineNumberAt(text, text.indexOf('\uFFFD'));
    throw new InputError(`line ${line}: not UTF-8 or UTF-16 text; save the file as UTF-8`);
  }
  return text;
}

/** In slices, since `replace` holds all its matches at once. */
function withLineFeeds(text: string): string {
  if (!text.includes('\r')) return text;
  const slices: string[] = [];
  for (let start = 0, end; start < text.length; start = end) {
    end = start + SLICE_LENGTH;
    if (text[end] === '\n') end++;
    slices.push(text.slice(start, end).split(/\r\n?/).join('\n'));
  }
  return slices.join('');
}

export interface Line {
  readonly number: number;
  readonly text: string;
}

/** The lines that are not blank, one at a time: an array of them all could fill the heap. */
export function* filledLines(text: string, maxLength = Infinity): Generator<Line> {
  for (let start = 0, number = 1; start < text.length; start++, number++) {
    if (text[start] === '\n') continue;
    const lineFeed = text.indexOf('\n', start);
    const line = text.slice(start, lineFeed < 0 ? undefined : lineFeed);
    if (line.length > maxLength) {
      throw new InputError(`line ${number}: is longer than ${maxLength} characters`);
    }
    if (line.trim()) yield { number, text: line };
    start += line.length;
  }
}

export function lineNumberAt(text: string, offset: number): number {
  let number = 1;
  for (let index = 0; index < offset; index++) if (text[index] === '\n') number++;
  return number;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** V8 keeps the whole of a string alive for as long as a slice of it is. A copy frees the rest. */
export function copyOf(text: string): string {
  return Buffer.from(text).toString();
}
