// A HAR holds bodies with their Content-Encoding undone.
import type { Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';
import { Semaphore } from '../../common/semaphore.js';
import { withoutCodings } from '../../http/codings.js';
import { listTokens, type HeaderList } from '../../http/headers.js';
import { PIECE_BYTES } from '../file-ranges.js';
import type { TapeFolder } from '../folder.js';
import { TAPE_LIMITS } from '../limits.js';
import { Spool } from '../spool.js';

type MakeDecoder = (options: { chunkSize: number }) => Transform;

/** Each coding's decoders, to be tried in turn: some servers send deflate without its wrapper. */
const DECODERS = new Map<string, MakeDecoder[]>([
  ['gzip', [createGunzip]],
  ['x-gzip', [createGunzip]],
  ['deflate', [createInflate, createInflateRaw]],
  ['br', [createBrotliDecompress]],
]);

/** Browsers offer these. Node 20 has no zstd, and the other two need the browser's dictionary. */
const UNDECODABLE = ['zstd', 'dcb', 'dcz'];
const MAX_CODINGS = 3;
const brotliDecoders = new Semaphore(TAPE_LIMITS.brotliDecoders);

export function askingForDecodable(headers: HeaderList): HeaderList {
  return withoutCodings(headers, UNDECODABLE);
}

/**
 * The decoded body, which the caller must release. Undefined if a coding is unknown, the data is
 * damaged, or it would grow past the limit.
 */
export async function decodeBody(
  received: Spool,
  contentEncoding: string | undefined,
  folder: TapeFolder,
): Promise<Spool | undefined> {
  const named = received.length > 0 ? listTokens(contentEncoding) : [];
  const codings = named.filter((coding) => coding && coding !== 'identity');
  if (codings.length > MAX_CODINGS) return undefined;
  let body = received;
  body.hold();
  for (const coding of codings.reverse()) {
    const decode = (): Promise<Spool | undefined> => undo(coding, body, folder);
    const decoded = await (coding === 'br' ? brotliDecoders.run(decode) : decode());
    body.release();
    if (!decoded) return undefined;
    body = decoded;
  }
  return body;
}

async function undo(coding: string, body: Spool, folder: TapeFolder): Promise<Spool | undefined> {
  for (const makeDecoder of DECODERS.get(coding) ?? []) {
    const decoded = new Spool(folder);
    let filling: Promise<void> | undefined;
    try {
      const decoder = makeDecoder({ chunkSize: PIECE_BYTES });
      await pipeline(
        body.read(),
        decoder,
        (chunks: AsyncIterable<Buffer>) => (filling = fill(decoded, chunks)),
      );
      return decoded;
    } catch {
      // A failed pipeline does not wait for the write under way.
      await Promise.allSettled([filling]);
      decoded.release();
    }
  }
  return undefined;
}

async function fill(spool: Spool, chunks: AsyncIterable<Buffer>): Promise<void> {
  for await (const chunk of chunks) await appendWithinLimit(spool, chunk);
}

export async function appendWithinLimit(spool: Spool, chunk: Buffer): Promise<void> {
  if (spool.length + chunk.length > TAPE_LIMITS.responseBytes) {
    throw new Error(`its body is larger than ${TAPE_LIMITS.responseBytes} bytes`);
  }
  await spool.append(chunk);
}
