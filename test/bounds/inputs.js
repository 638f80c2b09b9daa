// Responses that are within the limits, and made to cost a proxy much memory or time.
import { brotliCompressSync, constants } from 'node:zlib';

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** A few dozen bytes, which need brotli's largest window. */
export function brotliBomb(text, inflatedBytes = 32 * MiB) {
  const inflated = Buffer.alloc(inflatedBytes, ' ');
  inflated.write(text);
  const params = { [constants.BROTLI_PARAM_LGWIN]: 24, [constants.BROTLI_PARAM_QUALITY]: 5 };
  return brotliCompressSync(inflated, { params });
}

/** A chunked body with one byte in each chunk, and `padding` bytes of extension beside it. */
export function* oneByteChunks(body, padding) {
  const sizeLine = `1;${'x'.repeat(padding)}\r\n`;
  for (const byte of body) yield `${sizeLine}${String.fromCharCode(byte)}\r\n`;
  yield '0\r\n\r\n';
}

const repeated = (bytes, piece) => piece.repeat(Math.floor(bytes / piece.length));
const numbered = (bytes, piece) =>
  Array.from({ length: bytes / piece('0000').length }, (_, index) =>
    piece(index.toString(36).padStart(4, '0')),
  ).join('');

/** Each gives field lines of about so many bytes. */
export const COSTLY_FIELDS = {
  'many cookies': (bytes) => numbered(bytes, (id) => `Set-Cookie: ${id}=1234567890ab\r\n`),
  'many Connection tokens': (bytes) =>
    `Connection: ${numbered(bytes / 2, (id) => `${id},`)}\r\n` + repeated(bytes / 2, 'name:\r\n'),
  'escaped quotes in Proxy-Status': (bytes) => `Proxy-Status: "${repeated(bytes, '\\"')}\r\n`,
  'one field repeated': (bytes) => repeated(bytes, 'X-Same: 1\r\n'),
  'many Vary names': (bytes) => `Vary: ${numbered(bytes, (id) => `${id},`)}\r\n`,
  'many cache directives': (bytes) => `Cache-Control: ${numbered(bytes, (id) => `${id}="",`)}\r\n`,
  'a folded field': (bytes) => `X-Folded: 1\r\n${repeated(bytes, ' 1\r\n')}`,
};
