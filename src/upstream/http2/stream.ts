import { constants, type ClientHttp2Stream } from 'node:http2';
import { ignore } from '../../common/errors.js';
import { KiB, LIMITS } from '../../common/limits.js';
import { isBodiless, isSafe } from '../../http/exchange.js';
import { headerValue, toPairs, type HeaderList } from '../../http/headers.js';
import { toHttp2Fields, withoutPseudoHeaders } from '../../http/http2-headers.js';
import type { Meter } from '../../http/metering.js';
import type { FailureDetails } from '../../http/proxy-error.js';
import type { BodySink, RequestBody } from '../../http/request-body.js';
import { trim } from '../http1/parser/head.js';
import type { UpstreamRequest } from '../request.js';
import type { StreamWindow } from './stream-window.js';

export interface StreamOwner {
  readonly window: StreamWindow;
  howUnprocessed(): FailureDetails['unprocessed'];
  isBroken(): boolean;
  /** Whether the stream was lost to a malformed response. If so, the origin gets HTTP/1.1 next. */
  hasSlipped(): boolean;
  /** The request was aborted before any response, so the connection may be dead. */
  onUnanswered(): void;
}

/** Compressed heads cannot be measured one by one, so each counts as this many body bytes. */
const HEAD_WEIGHT = 100;
/** Megabytes can come in one turn of the event loop, and only a streamed body has back-pressure. */
const MAX_WHOLE_BYTES = 128 * KiB;

/** Runs one request on one HTTP/2 stream. */
export function sendOnStream(
  request: UpstreamRequest,
  stream: ClientHttp2Stream,
  meter: Meter,
  owner: StreamOwner,
): void {
  const { body, method } = request.exchange;
  let trailers: HeaderList | undefined;
  let bytesDeclared: number | undefined;
  // Node may emit the first data before it emits the head.
  let bytesReceived = 0;
  let hasPaused = false;

  request.setOwner({
    abort: () => {
      if (request.status === 0) owner.onUnanswered();
      cancel(stream);
    },
    resume: () => stream.resume(),
  });
  meter.note(request.attribution, HEAD_WEIGHT);
  request.noteSent();

  stream.on('headers', (fields: Fields, _flags: number, raw: string[]) => {
    request.interim(fields[':status'], fieldsOf(raw));
  });
  stream.on('response', (fields: Fields, _flags: number, raw: string[]) => {
    const status = fields[':status'];
    const headers = fieldsOf(raw);
    const length = headerValue(headers, 'content-length');
    if (length !== undefined && !isBodiless(method, status)) bytesDeclared = Number(length);
    request.head(status, undefined, headers);
    // A small body that came in the same read is whole by then.
    setImmediate(() => request.startStreaming());
  });
  stream.on('data', (chunk: Buffer) => {
    meter.note(request.attribution, chunk.length);
    bytesReceived += chunk.length;
    if (bytesReceived > MAX_WHOLE_BYTES) request.startStreaming();
    if (request.data(chunk)) return;
    stream.pause();
    if (!hasPaused) watchBacklog(request, stream, owner.window);
    hasPaused = true;
  });
  stream.on('trailers', (_fields, _flags, raw: string[]) => (trailers = fieldsOf(raw)));
  stream.on('end', () => {
    // Node also ends a stream that was cancelled, or whose connection was lost.
    const isShort = bytesReceived < (bytesDeclared ?? 0);
    if (request.status === 0 || stream.rstCode || stream.destroyed || isShort) return;
    request.end(trailers);
    if (stream.writableEnded) return;
    // An origin may accept an upload before it has all of it.
    if (request.status < 400) stream.setTimeout(LIMITS.halfClosedIdleMs, () => cancel(stream));
    else cancel(stream);
  });
  stream.on('error', ignore);
  stream.on('close', () => {
    if (request.isOver) return;
    // The origin may have sent it all, and closed the connection before a slow client had read it.
    const unread = stream.readableLength;
    const wasEnded = request.status !== 0 && !stream.rstCode && !owner.isBroken();
    const bytes = bytesReceived + unread;
    const rest = unread > 0 && (stream.read(unread) as Buffer | null);
    // In pieces, or all of it would move to the client's queue, where nothing counts it.
    for (let at = 0; rest && at < unread; at += MAX_WHOLE_BYTES)
      request.data(rest.subarray(at, at + MAX_WHOLE_BYTES));
    const hasSlipped = owner.hasSlipped();
    if (!hasSlipped && (bytesDeclared === undefined ? wasEnded : bytesDeclared === bytes))
      return request.end(trailers);
    const mayRepeat = hasSlipped ? isSafe(method) && bytes === 0 : request.status === 0;
    const unprocessed = mayRepeat ? (hasSlipped ? 'probably' : owner.howUnprocessed()) : undefined;
    const what = `ended the HTTP/2 stream before it had answered (code ${stream.rstCode})`;
    request.fail(request.failure('terminated', what, { unprocessed }));
  });
  if (body) upload(body, request, stream, meter);
}

type Fields = { ':status': number };

function fieldsOf(raw: string[]): HeaderList {
  return withoutPseudoHeaders(toPairs(raw)).map(([name, value]) => [name, trim(value)]);
}

function watchBacklog(
  { reply }: UpstreamRequest,
  stream: ClientHttp2Stream,
  window: StreamWindow,
): void {
  reply.then(({ body }) => Buffer.isBuffer(body) || window.watch(stream, body), ignore);
}

function upload(
  body: RequestBody,
  request: UpstreamRequest,
  stream: ClientHttp2Stream,
  meter: Meter,
): void {
  let requestTrailers: HeaderList = [];
  const sink: BodySink = {
    write: (chunk) => {
      meter.note(request.attribution, chunk.length);
      request.noteSent();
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
