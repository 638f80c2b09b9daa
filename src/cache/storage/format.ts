// An entry as a file. Later releases must keep reading version 1.
//
//   bytes 0-3    "SPKC"
//         4-7    the version, big-endian
//         8-39   SHA-256 of all that follows
//         40-43  the length of the head, big-endian
//         44-    the head as JSON in UTF-8, then the body
import { createHash } from 'node:crypto';
import { Type } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import type { CacheEntry, EntryRef } from '../entry.js';

const MAGIC_AND_VERSION = Buffer.from('SPKC\0\0\0\x01', 'latin1');
const CHECKSUM_AT = 8;
const LENGTH_AT = 40;
const HEAD_AT = 44;

const HeadSchema = Type.Object({
  key: Type.String(),
  selectors: Type.Array(Type.String()),
  variant: Type.String(),
  etagOwner: Type.Optional(Type.String()),
  status: Type.Integer(),
  reason: Type.Optional(Type.String()),
  headers: Type.Array(Type.Tuple([Type.String(), Type.String()])),
  requestedAt: Type.Number(),
  receivedAt: Type.Number(),
});

export interface Encoded {
  readonly size: number;
  /** In pieces, so that the body is not copied. It hashes the body, so it is left until the write. */
  content(): Buffer[];
}

export function encodeEntry({ head, body }: CacheEntry): Encoded {
  const json = Buffer.from(JSON.stringify(head));
  const content = (): Buffer[] => {
    const length = Buffer.alloc(HEAD_AT - LENGTH_AT);
    length.writeUInt32BE(json.length);
    const checksum = checksumOf([length, json, body]);
    return [Buffer.concat([MAGIC_AND_VERSION, checksum, length, json]), body];
  };
  return { size: HEAD_AT + json.length + body.length, content };
}

/** Undefined for a file that is damaged, or of a version that this release does not know. */
export function decodeEntry(file: Buffer): CacheEntry | undefined {
  if (file.length < HEAD_AT || !file.subarray(0, CHECKSUM_AT).equals(MAGIC_AND_VERSION)) return;
  if (!checksumOf([file.subarray(LENGTH_AT)]).equals(file.subarray(CHECKSUM_AT, LENGTH_AT))) return;
  const bodyAt = HEAD_AT + file.readUInt32BE(LENGTH_AT);
  try {
    const head: unknown = JSON.parse(file.toString('utf8', HEAD_AT, bodyAt));
    return Value.Check(HeadSchema, head) ? { head, body: file.subarray(bodyAt) } : undefined;
  } catch {
    return undefined;
  }
}

/** The name holds all that the index needs, so a start lists the folder and opens no file. */
export function fileNameOf({ key, variant, requestedAt }: EntryRef, size: number): string {
  return `${key}-${variant}-${requestedAt}-${size}`;
}

export function parseFileName(name: string): { ref: EntryRef; size: number } | undefined {
  const parts = /^([0-9a-f]{32})-([0-9a-f]{32})-([1-9]\d{0,14})-([1-9]\d{0,14})$/.exec(name);
  if (!parts) return undefined;
  const [, key = '', variant = '', requestedAt, size] = parts;
  return { ref: { key, variant, requestedAt: Number(requestedAt) }, size: Number(size) };
}

function checksumOf(pieces: readonly Buffer[]): Buffer {
  const hash = createHash('sha256');
  for (const piece of pieces) hash.update(piece);
  return hash.digest();
}
