// Reads the start of a response as text, for the signs that search a body.
import { finished, type Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { GrowingBuffer } from '../common/bytes.js';
import { ignore } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { Semaphore } from '../common/semaphore.js';
import { withoutCodings } from './codings.js';
import { NO_BODY, type Reply } from './exchange.js';
import { headerValue, listTokens, type HeaderList } from './headers.js';
import { StreamedBody } from './streamed-body.js';

/** One chunk of output is all that is ever inflated. */
const ONE_CHUNK = { chunkSize: LIMITS.searchedBodyBytes };
const decoders = new Semaphore(LIMITS.searchDecoders);

/** Node has it from 22.15 on. */
const { createZstdDecompress } = zlib as { createZstdDecompress?: (options: object) => Transform };
const UNREADABLE_CODINGS = ['dcb', 'dcz', ...(createZstdDecompress ? [] : ['zstd'])];

/** Keeps the origin from answering in a coding that could not be searched. */
export function askingForSearchable(headers: HeaderList): HeaderList {
  return withoutCodings(headers, UNREADABLE_CODINGS);
}

/** Holds a streamed body back until its start is known. The new reply has the original bytes. */
export async function peekBody(reply: Reply): Promise<{ text: string; reply: Reply }> {
  const { headers, body } = reply;
  if (Buffer.isBuffer(body)) return { text: await decodePrefix(headers, body), reply };

  const start = await readStart(body);
  const whole = rejoined(start, body);
  return { text: await decodePrefix(headers, start), reply: { ...reply, body: whole } };
}

export async function decodePrefix(headers: HeaderList, bytes: Buffer): Promise<string> {
  const [coding = 'identity', ...further] = listTokens(headerValue(headers, 'content-encoding'));
  if (further.length > 0) return '';
  const decoded = coding === 'identity' ? bytes : await decoders.run(() => inflate(coding, bytes));
  return textDecoderFor(headers).decode(decoded.subarray(0, LIMITS.searchedBodyBytes));
}

function rejoined(start: Buffer, rest: Readable): Readable {
  const whole = new StreamedBody({
    read: () => rest.resume(),
    highWaterMark: rest.readableHighWaterMark,
  });
  whole.on('error', ignore).once('close', () => rest.destroy());
  if (start.length > 0) whole.push(start);
  rest.on('data', (chunk: Buffer) => whole.push(chunk) || rest.pause());
  finished(rest, (error) => (error ? whole.cutShort(error) : whole.push(null)));
  return whole;
}

function readStart(body: Readable): Promise<Buffer> {
  return new Promise((resolve) => {
    const start = new GrowingBuffer();
    const stop = (): void => {
      clearTimeout(timer);
      stopWatching();
      body.pause().off('data', collect);
      resolve(start.bytes);
    };
    const collect = (chunk: Buffer): void => {
      start.append(chunk);
      if (start.length >= LIMITS.searchedBodyBytes) stop();
    };
    const timer = setTimeout(stop, LIMITS.bodySearchMs);
    const stopWatching = finished(body, stop);
    body.on('data', collect);
  });
}

async function inflate(coding: string, bytes: Buffer): Promise<Buffer> {
  const decoder = decoderFor(coding, bytes);
  if (!decoder) return bytes;
  return firstChunk(decoder, coding === 'br' ? withSmallWindow(bytes) : bytes);
}

/**
 * Brotli fills its whole window, of up to 16 MiB, before it gives any output. The start of a body
 * reads the same with one of 256 KiB, which the first four bits can say (RFC 7932 section 9.1).
 */
function withSmallWindow(brotli: Buffer): Buffer {
  const [first = 0] = brotli;
  const isLarger = (first & 0b0001) !== 0 && (first & 0b1100) !== 0;
  if (!isLarger) return brotli;
  return Buffer.concat([Buffer.of((first & 0xf0) | 0b0011), brotli.subarray(1)]);
}

function decoderFor(coding: string, [firstByte = 0]: Buffer): Transform | undefined {
  const cutShort = { ...ONE_CHUNK, finishFlush: zlib.constants.Z_SYNC_FLUSH };
  if (coding === 'gzip' || coding === 'x-gzip') return zlib.createGunzip(cutShort);
  if (coding === 'deflate') {
    // RFC 1950 section 2.2. Some servers leave the wrapper out.
    const hasWrapper = (firstByte & 0x0f) === 8;
    return hasWrapper ? zlib.createInflate(cutShort) : zlib.createInflateRaw(cutShort);
  }
  if (coding === 'br') {
    const finishFlush = zlib.constants.BROTLI_OPERATION_FLUSH;
    return zlib.createBrotliDecompress({ ...ONE_CHUNK, finishFlush });
  }
  return coding === 'zstd' ? createZstdDecompress?.(ONE_CHUNK) : undefined;
}

/** Empty if the data is damaged. */
function firstChunk(decoder: Transform, bytes: Buffer): Promise<Buffer> {
  return new Promise((resolve) => {
    decoder.on('error', ignore).once('close', () => resolve(NO_BODY));
    decoder.once('data', (chunk: Buffer) => {
      resolve(chunk);
      decoder.destroy();
    });
    decoder.end(bytes);
  });
}

function textDecoderFor(headers: HeaderList): InstanceType<typeof TextDecoder> {
  const charset = /charset="?([\w-]+)/i.exec(headerValue(headers, 'content-type') ?? '')?.[1];
  try {
    return new TextDecoder(charset);
  } catch {
    return new TextDecoder();
  }
}
