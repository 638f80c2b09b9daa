import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, ignore, InputError, messageOf } from '../common/errors.js';

/** Hears of each chunk's length as it is on disk. */
type OnRead = (bytes: number) => void;

/** The name that stands for standard input. */
const STDIN = '-';
const GZIP_START = Buffer.from([0x1f, 0x8b]);

/** A file's bytes, unpacked if it is gzipped, whatever it is called. */
export async function* readInput(path: string, onRead: OnRead): AsyncGenerator<Buffer> {
  const chunks = counted(path === STDIN ? process.stdin : createReadStream(path), onRead);
  try {
    const first = await chunks.next();
    if (first.done) return;
    const whole = startingWith(first.value, chunks);
    const isGzipped = first.value.subarray(0, GZIP_START.length).equals(GZIP_START);
    yield* isGzipped ? pipeline(Readable.from(whole), createGunzip(), ignore) : whole;
  } catch (error) {
    throw new InputError(describe(error));
  } finally {
    await chunks.return(undefined);
  }
}

async function* counted(source: AsyncIterable<Buffer>, onRead: OnRead): AsyncGenerator<Buffer> {
  for await (const chunk of source) {
    onRead(chunk.length);
    yield chunk;
  }
}

async function* startingWith(first: Buffer, rest: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield first;
  yield* rest;
}

function describe(error: unknown): string {
  const code = codeOf(error);
  if (code === 'ENOENT') return 'no such file';
  if (code === 'EISDIR') return 'it is a folder; name the files in it';
  if (code?.startsWith('Z_')) return `its gzip data is damaged or cut short: ${messageOf(error)}`;
  return messageOf(error);
}
