import type { Socket } from 'node:net';
import { describeProxy } from '../common/end-proxy.js';
import { codeOf } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { isBodiless } from '../http/exchange.js';
import type { HeaderList } from '../http/headers.js';
import { ProxyError } from '../http/proxy-error.js';
import type { BodySink, RequestBody } from '../http/request-body.js';
import type { Call, Carrier } from './call.js';
import type { Connection, ConnectionEvents } from './connection.js';
import type { Link } from './dialer.js';
import {
  describeParseError,
  hasUnframedBody,
  idleTimeAllowed,
  staysOpen,
  withTidiedHead,
} from './http1-response.js';
import { isChunked, requestHead, writeChunk, writeLastChunk } from './http1-request.js';
import {
  AFTER_HEAD,
  ResponseParser,
  type AfterHead,
  type ResponseEvents,
  type ResponseHead,
} from './response-parser.js';

/** Carries one request at a time, and is used again only if each ends exactly where it should. */
export class Http1Connection implements Connection, Carrier, ResponseEvents {
  idleUntil: number | undefined = Date.now() + LIMITS.upstreamIdleMs;
  private readonly socket: Socket;
  private readonly parser = new ResponseParser(this);
  private call: Call | undefined;
  private upload: { body: RequestBody; sink: BodySink } | undefined;
  private state: 'idle' | 'waiting' | 'reading' | 'answered' | 'switching' = 'idle';
  private isReusable = true;
  private hasBeenIdle = false;
  private idleMs: number = LIMITS.upstreamIdleMs;
  private readonly onData = (chunk: Buffer): void => this.read(chunk);
  private readonly onPeerEnd = (): void => {
    this.parser.finish();
    this.lose('closed the connection');
  };

  constructor(
    private readonly link: Link,
    private readonly events?: ConnectionEvents,
  ) {
    this.socket = link.socket
      .on('data', this.onData)
      .on('end', this.onPeerEnd)
      .on('drain', () => this.upload?.body.resume(this.upload.sink))
      .on('error', (error) => this.lose(`broke the connection (${codeOf(error)})`))
      .on('close', () => {
        this.lose('closed the connection');
        events?.onClose(this);
      })
      .resume();
  }

  get hasRoom(): boolean {
    return this.isReusable && this.idleUntil !== undefined && Date.now() < this.idleUntil;
  }

  send(call: Call): void {
    this.call = call;
    this.state = 'waiting';
    this.idleUntil = undefined;
    call.holdBy(this);
    const head = requestHead(call.exchange, this.link.forwardingProxy);
    this.link.meter.note(call.share, head.length);
    call.noteSent();
    const { body } = call.exchange;
    if (body) this.socket.cork();
    this.socket.write(head, 'latin1');
    if (!body) return;
    this.startUpload(call, body);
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
    // Bytes that nobody asked for must never pass for the next request's response.
    else this.isReusable = false;
  }

  onHead(head: ResponseHead): AfterHead {
    const { status, reason, headers } = head;
    const { call } = this;
    if (!call || this.state !== 'reading') return AFTER_HEAD.nothing;
    const objection = this.objectionTo(status, call);
    if (objection) {
      call.abort(objection);
    } else if (status === 101) {
      call.head(status, reason, headers);
      this.state = 'switching';
      return AFTER_HEAD.otherProtocol;
    } else if (status < 200) {
      call.interim(status, headers);
    } else {
      call.head(status, reason, headers);
      this.isReusable &&= head.keepAlive || (call.exchange.method === 'HEAD' && staysOpen(head));
      call.endsAtClose = !head.keepAlive && hasUnframedBody(head, call.exchange.method);
      if (!this.hasBeenIdle) this.idleMs = idleTimeAllowed(headers);
    }
    return isBodiless(call.exchange.method, status) ? AFTER_HEAD.nothing : AFTER_HEAD.body;
  }

  onBody(chunk: Buffer): void {
    if (this.state === 'reading' && this.call?.data(chunk) === false) this.socket.pause();
  }

  onEnd(trailers: HeaderList): void {
    if (this.state !== 'reading' || !this.call?.status) return;
    this.state = 'answered';
    this.call.end(trailers);
  }

  private objectionTo(status: number, call: Call): ProxyError | undefined {
    if (status < 100 || (status === 101 && call.exchange.kind !== 'upgrade')) {
      return call.failure('bad-response', `answered with the impossible status ${status}`);
    }
    const proxy = this.link.forwardingProxy;
    if (status !== 407 || !proxy) return undefined;
    const refused = `the end proxy ${describeProxy(proxy)} refused with status 407`;
    return new ProxyError('end-proxy-refused', `${refused}; check its credentials`);
  }

  private read(chunk: Buffer): void {
    const { call } = this;
    if (!call) return this.close();
    this.link.meter.note(call.share, chunk.length);
    this.parse(call, chunk, this.state === 'waiting');
  }

  private parse(call: Call, chunk: Buffer, isFirst: boolean): void {
    const parsed = this.parser.write(chunk);
    if (typeof parsed !== 'number') {
      const tidied = isFirst && !call.isOver && call.status === 0 && withTidiedHead(chunk);
      if (tidied) {
        this.parser.restart();
        return this.parse(call, tidied, false);
      }
      call.fail(call.failure('bad-response', describeParseError(parsed)));
      this.close();
    } else if (this.state === 'switching') {
      this.handOver(call, chunk.subarray(parsed));
    } else if (this.state === 'answered') {
      this.finish(call);
    } else {
      call.startStreaming();
    }
  }

  private finish(call: Call): void {
    this.call = undefined;
    this.state = 'idle';
    if (this.upload && call.status < 400) {
      // An origin may accept an upload before it has all of it.
      this.isReusable = false;
      this.socket.setTimeout(LIMITS.halfClosedIdleMs, () => this.close());
    } else if (this.upload || !this.isReusable || !this.events) {
      this.close();
    } else {
      this.hasBeenIdle = true;
      this.idleUntil = Date.now() + this.idleMs;
      this.socket.resume();
      this.events.onRoom(this);
    }
  }

  private handOver(call: Call, rest: Buffer): void {
    this.call = undefined;
    this.parser.close();
    this.socket.pause().off('data', this.onData).off('end', this.onPeerEnd).unshift(rest);
    call.switchProtocols(this.socket);
  }

  private startUpload(call: Call, body: RequestBody): void {
    const chunked = isChunked(call.exchange);
    const sink: BodySink = {
      write: (chunk) => {
        this.link.meter.note(call.share, chunk.length);
        call.noteSent();
        return chunked ? writeChunk(this.socket, chunk) : this.socket.write(chunk);
      },
      end: (trailers) => {
        this.upload = undefined;
        if (chunked) writeLastChunk(this.socket, trailers);
        if (!this.call) this.socket.end();
      },
    };
    this.upload = { body, sink };
    body.sendTo(sink);
  }

  private lose(how: string): void {
    // With no byte of an answer, the origin was most likely closing an idle connection.
    const unprocessed = this.hasBeenIdle && this.state === 'waiting' ? 'probably' : undefined;
    this.call?.fail(
      this.call.failure('terminated', `${how} before it had answered`, { unprocessed }),
    );
    this.call = undefined;
    this.close();
  }
}
