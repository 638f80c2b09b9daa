import type { Readable, Writable } from 'node:stream';
import { overheadOf } from '../common/bytes.js';
import { ignore } from '../common/errors.js';
import { endOfLoopIteration } from '../common/event-loop.js';
import { KiB } from '../common/limits.js';
import { NO_BODY } from '../http/exchange.js';

const MAX_QUEUED_BYTES = 256 * KiB;
/** A queue of small chunks takes far more memory than its length says. */
const MAX_QUEUED_OVERHEAD = 1024 * KiB;
/** Chromium drops what it has not yet read of a response when that fails. */
const ABORT_DELAY_MS = 250;

/** Streams a body with back-pressure. One that is cut short is flushed, and ends in `abort`. */
export function pipeBody(
  body: Readable,
  client: Writable,
  { end, abort }: { end: () => void; abort: () => void },
): void {
  const flushAndAbort = (): void => {
    if (client.destroyed) abort();
    else client.write(NO_BODY, () => setTimeout(abort, ABORT_DELAY_MS));
  };
  if (body.destroyed) return flushAndAbort();
  // TLS hands over 16 KiB at a time. One write per event loop iteration is far cheaper.
  let isCorked = false;
  let overhead = 0;
  const resume = (): void => {
    if (overhead < MAX_QUEUED_OVERHEAD) body.resume();
  };
  const onFlushed = (): void => {
    overhead = 0;
    resume();
  };
  const uncork = (): void => {
    if (!isCorked) return;
    isCorked = false;
    client.uncork();
    // On Node 24.16, no 'drain' follows if the socket takes at once what a cork held.
    if (client.writableLength < MAX_QUEUED_BYTES) resume();
  };
  body.on('data', (chunk: Buffer) => {
    if (!isCorked) {
      isCorked = true;
      client.cork();
      void endOfLoopIteration().then(uncork);
    }
    overhead = overheadOf(chunk) + (client.writableLength > 0 ? overhead : 0);
    if (overhead >= MAX_QUEUED_OVERHEAD) {
      body.pause();
      client.write(chunk, onFlushed);
    } else if (!client.write(chunk) && client.writableLength >= MAX_QUEUED_BYTES) {
      body.pause();
    }
  });
  client.on('drain', resume);
  body.on('error', ignore);
  body.on('end', () => {
    try {
      // Node 24 writes the last chunk ahead of those that a cork holds.
      uncork();
      end();
    } catch {
      // Node refuses some trailers.
      abort();
    }
  });
  body.on('close', () => {
    if (!body.readableEnded) flushAndAbort();
  });
}
