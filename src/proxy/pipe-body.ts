import type { Readable, Writable } from 'node:stream';
import { ignore } from '../common/errors.js';

/** Streams a body with back-pressure. One that is cut short ends in `abort`, never in `end`. */
export function pipeBody(
  body: Readable,
  client: Writable,
  { end, abort }: { end: () => void; abort: () => void },
): void {
  if (body.destroyed) return abort();
  body.on('data', (chunk: Buffer) => {
    if (!client.write(chunk)) body.pause();
  });
  client.on('drain', () => body.resume());
  body.on('error', ignore);
  body.on('end', () => {
    try {
      end();
    } catch {
      // Node refuses some trailers.
      abort();
    }
  });
  body.on('close', () => {
    if (!body.readableEnded) abort();
  });
}
