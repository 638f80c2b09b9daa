import type { Socket } from 'node:net';
import { codeOf } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { isBodiless } from '../../http/exchange.js';
import type { HeaderList } from '../../http/headers.js';
import type { ProxyError } from '../../http/proxy-error.js';
import type { BodySink, RequestBody } from '../../http/request-body.js';
import type { Connection, ConnectionEvents } from '../connection.js';
import type { DialedSocket } from '../dial/dialer.js';
import { forwardingRefusal } from '../refusals.js';
import type { UpstreamRequest, RequestOwner } from '../request.js';
import {
  AFTER_HEAD,
  ResponseParser,
  type AfterHead,
  type ResponseEvents,
  type ResponseHead,
} from './parser.js';
import { isChunked, requestHead, writeChunk, writeLastChunk } from './request.js';
import {
  describeParseError,
  hasUnframedBody,
  idleTimeAllowed,
  staysOpen,
  withRepairedHead,
} from './response.js';

/** Carries one request at a time. It is reused only if the response's framing was exact. */
export class Http1Connection implements Connection, RequestOwner, ResponseEvents {
  idleUntil: number | undefined = Date.now() + LIMITS.upstreamIdleMs;
  private readonly socket: Socket;
  private readonly parser = new ResponseParser(this);
  private request: UpstreamRequest | undefined;
  private upload: { body: RequestBody; sink: BodySink } | undefined;
  private state: 'idle' | 'waiting' | 'reading' | 'answered' | 'switching' = 'idle';
  private isReusable = true;
  private hasBeenIdle = false;
  private idleMs: number = LIMITS.upstreamIdleMs;
  private readonly onData = (chunk: Buffer): void => this.read(chunk);
  private readonly onPeerEnd = (): void => {
    this.parser.finish();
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
  }

  get hasRoom(): boolean {
    return this.isReusable && this.idleUntil !== undefined && Date.now() < this.idleUntil;
  }

  send(request: UpstreamRequest): void {
    this.request = request;
    this.state = 'waiting';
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
    this.parser.close();
    this.socket.destroy();
  }

  abort(): void {
    this.close();
  }

  resume(): void {
    this.socket.resume();
  }

  onBegin(): void {
    if (this.state === 'waiting' || this.state === 'reading') this.state = 'reading';
    // Stray bytes must never be read as the next request's response.
    else this.isReusable = false;
  }

  onHead(head: ResponseHead): AfterHead {
    const { status, reason, headers } = head;
    const { request } = this;
    if (!request || this.state !== 'reading') return AFTER_HEAD.nothing;
    const invalid = this.statusError(head, request);
    if (invalid) {
      request.abort(invalid);
    } else if (status === 101) {
      request.head(status, reason, headers);
      this.state = 'switching';
      return AFTER_HEAD.otherProtocol;
    } else if (status < 200) {
      request.interim(status, headers);
    } else {
      request.head(status, reason, headers);
      this.isReusable &&= head.keepAlive || (request.exchange.method === 'HEAD' && staysOpen(head));
      request.endsAtClose = !head.keepAlive && hasUnframedBody(head, request.exchange.method);
      if (!this.hasBeenIdle) this.idleMs = idleTimeAllowed(headers);
    }
    return isBodiless(request.exchange.method, status) ? AFTER_HEAD.nothing : AFTER_HEAD.body;
  }

  onBody(chunk: Buffer): void {
    if (this.state === 'reading' && this.request?.data(chunk) === false) this.socket.pause();
  }

  onEnd(trailers: HeaderList): void {
    if (this.state !== 'reading' || !this.request?.status) return;
    this.state = 'answered';
    this.request.end(trailers);
  }

  private statusError(head: ResponseHead, request: UpstreamRequest): ProxyError | undefined {
    const { status } = head;
    if (status < 100 || (status === 101 && request.exchange.kind !== 'upgrade')) {
      return request.failure('bad-response', `answered with the impossible status ${status}`);
    }
    const proxy = this.dialed.forwardingProxy;
    return proxy && forwardingRefusal(head, proxy);
  }

  private read(chunk: Buffer): void {
    const { request } = this;
    if (!request) return this.close();
    this.dialed.meter.note(request.attribution, chunk.length);
    this.parse(request, chunk, this.state === 'waiting');
  }

  private parse(request: UpstreamRequest, chunk: Buffer, isFirst: boolean): void {
    const parsed = this.parser.write(chunk);
    if (typeof parsed !== 'number') {
      const repaired =
        isFirst && !request.isOver && request.status === 0 && withRepairedHead(chunk);
      if (repaired) {
        this.parser.restart();
        return this.parse(request, repaired, false);
      }
      request.fail(request.failure('bad-response', describeParseError(parsed), { cause: parsed }));
      this.close();
    } else if (this.state === 'switching') {
      this.handOver(request, chunk.subarray(parsed));
    } else if (this.state === 'answered') {
      this.finish(request);
    } else {
      request.startStreaming();
    }
  }

  private finish(request: UpstreamRequest): void {
    this.request = undefined;
    this.state = 'idle';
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
    this.parser.close();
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
    const unprocessed = this.hasBeenIdle && this.state === 'waiting' ? 'probably' : undefined;
    this.request?.fail(
      this.request.failure('terminated', `${how} before it had answered`, { unprocessed, cause }),
    );
    this.request = undefined;
    this.close();
  }
}
