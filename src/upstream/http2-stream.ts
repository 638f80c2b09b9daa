import { constants, type ClientHttp2Stream } from 'node:http2';
import { ignore } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { isBodiless } from '../http/exchange.js';
import { headerValue, toPairs, type HeaderList } from '../http/headers.js';
import { toHttp2Fields, withoutPseudoHeaders } from '../http/http2-headers.js';
import type { Meter } from '../http/metering.js';
import type { FailureDetails } from '../http/proxy-error.js';
import type { BodySink, RequestBody } from '../http/request-body.js';
import type { Call } from './call.js';

export interface StreamOwner {
  howUnprocessed(): FailureDetails['unprocessed'];
  isBroken(): boolean;
  /** The call was given up before any answer, so the connection may be dead. */
  onUnanswered(): void;
}

/** Compressed heads cannot be measured one by one. This weighs one against bodies. */
const HEAD_WEIGHT = 100;

/** Runs one call on one HTTP/2 stream. */
export function carryOnStream(
  call: Call,
  stream: ClientHttp2Stream,
  meter: Meter,
  owner: StreamOwner,
): void {
  const { body, method } = call.exchange;
  let trailers: HeaderList | undefined;
  let bytesDeclared: number | undefined;
  // Node may emit the first data before it emits the head.
  let bytesReceived = 0;

  call.holdBy({
    abort: () => {
      if (call.status === 0) owner.onUnanswered();
      cancel(stream);
    },
    resume: () => stream.resume(),
  });
  meter.note(call.share, HEAD_WEIGHT);
  call.noteSent();

  stream.on('headers', (fields: Fields, _flags: number, raw: string[]) => {
    call.interim(fields[':status'], fieldsOf(raw));
  });
  stream.on('response', (fields: Fields, _flags: number, raw: string[]) => {
    const status = fields[':status'];
    const headers = fieldsOf(raw);
    const length = headerValue(headers, 'content-length');
    if (length !== undefined && !isBodiless(method, status)) bytesDeclared = Number(length);
    call.head(status, undefined, headers);
    // A small body that came in the same read is whole by then.
    setImmediate(() => call.startStreaming());
  });
  stream.on('data', (chunk: Buffer) => {
    meter.note(call.share, chunk.length);
    bytesReceived += chunk.length;
    if (!call.data(chunk)) stream.pause();
  });
  stream.on('trailers', (_fields, _flags, raw: string[]) => (trailers = fieldsOf(raw)));
  stream.on('end', () => {
    // Node also ends a stream that was cancelled, or whose connection was lost.
    const isShort = bytesReceived < (bytesDeclared ?? 0);
    if (call.status === 0 || stream.rstCode || stream.destroyed || isShort) return;
    call.end(trailers);
    if (stream.writableEnded) return;
    // An origin may accept an upload before it has all of it.
    if (call.status < 400) stream.setTimeout(LIMITS.halfClosedIdleMs, () => cancel(stream));
    else cancel(stream);
  });
  stream.on('error', ignore);
  stream.on('close', () => {
    if (call.isOver) return;
    // The origin may have sent it all, and closed the connection before a slow client had read it.
    const unread = stream.readableLength;
    const wasEnded = call.status !== 0 && !stream.rstCode && !owner.isBroken();
    if (bytesDeclared === undefined ? wasEnded : bytesDeclared === bytesReceived + unread) {
      if (unread > 0) call.data(stream.read(unread) as Buffer);
      return call.end(trailers);
    }
    const unprocessed = call.status === 0 ? owner.howUnprocessed() : undefined;
    const what = `ended the HTTP/2 stream before it had answered (code ${stream.rstCode})`;
    call.fail(call.failure('terminated', what, { unprocessed }));
  });
  if (body) upload(body, call, stream, meter);
}

type Fields = { ':status': number };

function fieldsOf(raw: string[]): HeaderList {
  return withoutPseudoHeaders(toPairs(raw));
}

function upload(body: RequestBody, call: Call, stream: ClientHttp2Stream, meter: Meter): void {
  let requestTrailers: HeaderList = [];
  const sink: BodySink = {
    write: (chunk) => {
      meter.note(call.share, chunk.length);
      call.noteSent();
      return stream.writable && stream.write(chunk);
    },
    end: (trailers) => {
      requestTrailers = trailers;
      stream.end();
    },
  };
  stream.on('wantTrailers', () => stream.sendTrailers(toHttp2Fields(requestTrailers)));
  stream.on('drain', () => body.resume(sink));
  stream.on('close', () => body.detach(sink));
  body.sendTo(sink);
}

function cancel(stream: ClientHttp2Stream): void {
  // `close` would first end an unfinished upload, and the origin would take it for whole.
  if (stream.writableFinished) stream.close(constants.NGHTTP2_CANCEL);
  stream.destroy(stream.closed ? undefined : new Error('cancelled'));
}
