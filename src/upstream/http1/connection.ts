import type { Socket } from 'node:net';
import { codeOf } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import type { HeaderList } from '../../http/headers.js';
import type { ProxyError } from '../../http/proxy-error.js';
import type { BodySink, RequestBody } from '../../http/request-body.js';
import type { Connection, ConnectionEvents } from '../connection.js';
import { SCHEME_HINT } from '../dial/dial.js';
import type { DialedSocket } from '../dial/dialer.js';
import { forwardingRefusal } from '../refusals.js';
import type { UpstreamRequest, RequestOwner } from '../request.js';
import { ParseError, type ResponseHead } from './parser/head.js';
import { ResponseParser, type ResponseEvents } from './parser/response-parser.js';
import { isChunked, requestHead, writeChunk, writeLastChunk } from './request.js';
import { idleTimeAllowed, parseOptionsFor } from './response.js';

/** Carries one request at a time. It is reused only if the response's framing was exact. */
export class Http1Connection implements Connection, RequestOwner, ResponseEvents {
  readonly isMultiplexed = false;
  idleUntil: number | undefined = Date.now() + LIMITS.upstreamIdleMs;
  private readonly socket: Socket;
  private parser: ResponseParser | undefined;
  private request: UpstreamRequest | undefined;
  private upload: { body: RequestBody; sink: BodySink } | undefined;
  /** Whether any byte of the current response has come. */
  private isReading = false;
  private hasAnswered = false;
  private isReusable = true;
  private hasBeenIdle = false;
  private idleMs: number = LIMITS.upstreamIdleMs;
  private readonly onData = (chunk: Buffer): void => this.read(chunk);
  private readonly onPeerEnd = (): void => {
    this.parsing((parser) => parser.finish());
    this.onConnectionLost('closed the connection');
  };

  constructor(
    private readonly dialed: DialedSocket,
    private readonly events?: ConnectionEvents,
  ) {
    this.socket = dialed.socket
      .on('data', this.onData)
      .on('end', this.onPeerEnd)
      .on('drain', () => this.upload?.body.resume(this.upload.sink))
      .on('error', (error) =>
        this.onConnectionLost(`broke the connection (${codeOf(error)})`, error),
      )
      .on('close', () => {
        this.onConnectionLost('closed the connection');
        events?.onClose(this);
      })
      .resume();
    // A spare connection, which no request was waiting for, can go stale like any idle one.
    setImmediate(() => (this.hasBeenIdle ||= !this.request));
  }

  get hasRoom(): boolean {
    return this.isReusable && this.idleUntil !== undefined && Date.now() < this.idleUntil;
  }

  send(request: UpstreamRequest): void {
    this.request = request;
    const parser = new ResponseParser(this, parseOptionsFor(request.exchange, this.hasAnswered));
    this.parser = parser;
    this.isReading = false;
    request.isInDoubt = () => parser.isInDoubt;
    this.idleUntil = undefined;
    request.setOwner(this);
    const head = requestHead(request.exchange, this.dialed.forwardingProxy);
    this.dialed.meter.note(request.attribution, head.length);
    request.noteSent();
    const { body } = request.exchange;
    if (body) this.socket.cork();
    this.socket.write(head, 'latin1');
    if (!body) return;
    this.startUpload(request, body);
    this.socket.uncork();
  }

  close(): void {
    this.isReusable = false;
    this.upload?.body.detach(this.upload.sink);
    this.upload = undefined;
    this.socket.destroy();
  }

  drain(): void {
    this.isReusable = false;
  }

  abort(): void {
    this.close();
  }

  resume(): void {
    this.socket.resume();
  }

  onHead(head: ResponseHead): void {
    const { status, reason, headers } = head;
    const { request } = this;
    if (!request || request.isOver) return;
    const invalid = this.statusError(head, request);
    if (invalid) return request.abort(invalid);
    if (status < 200 && status !== 101) return request.interim(status, headers);
    request.head(status, reason, headers);
    if (!this.hasAnswered) this.idleMs = idleTimeAllowed(headers);
    this.hasAnswered = true;
  }

  onBody(data: Buffer): void {
    if (this.request?.data(data) === false) this.socket.pause();
  }

  onEnd(trailers: HeaderList): void {
    this.request?.end(trailers);
  }

  private get schemeHint(): string {
    return this.dialed.forwardingProxy && !this.hasAnswered ? SCHEME_HINT : '';
  }

  private statusError(head: ResponseHead, request: UpstreamRequest): ProxyError | undefined {
    const { status } = head;
    if (status < 100 || status > 999 || (status === 101 && request.exchange.kind !== 'upgrade')) {
      return request.failure('bad-response', `answered with the impossible status ${status}`);
    }
    const proxy = this.dialed.forwardingProxy;
    return proxy && forwardingRefusal(head, proxy);
  }

  private read(chunk: Buffer): void {
    const { request } = this;
    // Stray bytes must never be read as the next request's response.
    if (!request) return this.close();
    this.dialed.meter.note(request.attribution, chunk.length);
    this.isReading = true;
    this.parsing((parser) => {
      const used = parser.write(chunk);
      if (!parser.isDone) return request.startStreaming();
      if (request.status === 101) return this.handOver(request, chunk.subarray(used));
      this.isReusable &&= parser.allowsReuse;
      this.finish(request);
    });
  }

  private parsing(step: (parser: ResponseParser) => void): void {
    const { parser, request } = this;
    if (!parser || !request) return;
    try {
      step(parser);
    } catch (error) {
      if (!(error instanceof ParseError)) throw error;
      request.fail(request.failure('bad-response', `sent ${error.message}${this.schemeHint}`));
      this.close();
    }
  }

  private finish(request: UpstreamRequest): void {
    this.request = undefined;
    this.parser = undefined;
    if (this.upload && request.status < 400) {
      // An origin may accept an upload before it has all of it.
      this.isReusable = false;
      this.socket.setTimeout(LIMITS.halfClosedIdleMs, () => this.close());
    } else if (this.upload || !this.isReusable || !this.events) {
      this.close();
    } else {
      this.hasBeenIdle = true;
      this.idleUntil = Date.now() + this.idleMs;
      this.socket.resume();
      this.events.onAvailable(this);
    }
  }

  private handOver(request: UpstreamRequest, rest: Buffer): void {
    this.request = undefined;
    this.socket.pause().off('data', this.onData).off('end', this.onPeerEnd).unshift(rest);
    request.switchProtocols(this.socket);
  }

  private startUpload(request: UpstreamRequest, body: RequestBody): void {
    const chunked = isChunked(request.exchange);
    const sink: BodySink = {
      write: (chunk) => {
        this.dialed.meter.note(request.attribution, chunk.length);
        request.noteSent();
        return chunked ? writeChunk(this.socket, chunk) : this.socket.write(chunk);
      },
      end: (trailers) => {
        this.upload = undefined;
        if (chunked) writeLastChunk(this.socket, trailers);
        if (!this.request) this.socket.end();
      },
    };
    this.upload = { body, sink };
    body.sendTo(sink);
  }

  private onConnectionLost(how: string, cause?: unknown): void {
    // With no byte of an answer, the origin was most likely closing an idle connection.
    const unprocessed = this.hasBeenIdle && !this.isReading ? 'probably' : undefined;
    this.request?.fail(
      this.request.failure('terminated', `${how} before it had answered${this.schemeHint}`, {
        unprocessed,
        cause,
        mayBeFull: this.dialed.forwardingProxy && !this.hasAnswered && !this.isReading,
      }),
    );
    this.request = undefined;
    this.close();
  }
}
