import type { Socket } from 'node:net';
import { ignore } from '../common/errors.js';
import { KiB, LIMITS } from '../common/limits.js';
import { declaredLength, NO_BODY, type Exchange, type Reply } from '../http/exchange.js';
import { forwardedResponseHeaders } from '../http/forwarding.js';
import type { HeaderList } from '../http/headers.js';
import type { Attribution } from '../http/metering.js';
import { ProxyError, type FailureDetails, type FailureKind } from '../http/proxy-error.js';
import { StreamedBody } from '../http/streamed-body.js';
import type { ResponseTimer } from './response-timer.js';
import type { Route } from './route.js';

/** What handles a request at the moment: the pool's queue, a connection or a stream. */
export interface RequestOwner {
  /** Stops the transfer: the response is no longer wanted. */
  abort(): void;
  /** Resumes reading after back-pressure. */
  resume(): void;
}

const BODY_BUFFER_BYTES = 64 * KiB;
const MAX_INTERIM_RESPONSES = 16;
const NO_TRAILERS: HeaderList = [];

/** One request on its way to an origin. HTTP/1 and HTTP/2 report to it, and it makes the Reply. */
export class UpstreamRequest {
  readonly reply: Promise<Reply>;
  /** Zero until the final head has come. */
  status = 0;
  isOver = false;
  hasTimedOut = false;
  /** When it found no connection free. */
  waitingSince = 0;
  isInDoubt: (() => boolean) | undefined;
  private reason: string | undefined;
  private headers: HeaderList = [];
  private trailers = NO_TRAILERS;
  private chunks: Buffer[] = [];
  private stream: StreamedBody | undefined;
  private interims = 0;
  private bodyBytes = 0;
  /** Up to this length, the body is read although nobody takes it. */
  private readAheadBytes = 0;
  private owner: RequestOwner | undefined;
  private resolve!: (reply: Reply) => void;
  private reject!: (error: ProxyError) => void;

  constructor(
    readonly exchange: Exchange,
    readonly route: Route,
    private readonly timer: ResponseTimer,
  ) {
    this.reply = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    exchange.cancellation.subscribe(() => {
      if (!this.isOver) this.abort(ProxyError.clientGone());
    });
  }

  get attribution(): Attribution {
    return this.route.attribution;
  }

  setOwner(owner: RequestOwner): void {
    this.owner = owner;
  }

  /** It waits behind its own client's requests, which is no fault of the route. */
  noteQueued(): void {
    this.timer.excludeWaitSoFar();
  }

  /** Starts the wait for the response. Each piece of an upload starts it afresh. */
  noteSent(): void {
    if (this.status !== 0 || this.isOver) return;
    this.timer.start(this.timeOut);
    this.route.onSent?.();
  }

  interim(status: number, headers: HeaderList): void {
    if (++this.interims > MAX_INTERIM_RESPONSES) {
      this.abort(this.failure('bad-response', 'sent too many 1xx responses'));
    } else if (status !== 100) {
      // The client had its 100 Continue from us.
      this.exchange.sendInterim(status, forwardedResponseHeaders(headers));
    }
  }

  head(status: number, reason: string | undefined, headers: HeaderList): void {
    this.timer.stop();
    const { maxResponseBytes: max } = this.route;
    const declared = max && declaredLength(this.exchange.method, { status, headers });
    if (declared && declared > max) return this.abort(this.tooLarge(`declared ${declared} bytes,`));
    this.status = status;
    this.reason = reason;
    this.headers = forwardedResponseHeaders(headers, status === 101);
  }

  /** Returns false when the reader needs a pause. */
  data(chunk: Buffer): boolean {
    if (this.isOver) return true;
    const room = (this.route.maxResponseBytes ?? Infinity) - this.bodyBytes;
    if (chunk.length > room) {
      if (room > 0) this.data(chunk.subarray(0, room));
      this.abort(this.tooLarge('sent'));
      return true;
    }
    this.bodyBytes += chunk.length;
    if (this.stream) return this.stream.push(chunk) || this.bodyBytes < this.readAheadBytes;
    this.chunks.push(chunk);
    return true;
  }

  /** Takes the rest of the body into memory, if it is small enough, which frees its connection. */
  readAhead(): void {
    if (this.isOver) return;
    this.readAheadBytes = LIMITS.readAheadBytes;
    this.owner?.resume();
  }

  /** The body is still arriving, so the reply is delivered now, with the body as a stream. */
  startStreaming(): void {
    if (this.stream || this.isOver || this.status === 0) return;
    this.stream = new StreamedBody({
      highWaterMark: BODY_BUFFER_BYTES,
      read: () => {
        if (!this.isOver) this.owner?.resume();
      },
      destroy: (error, done) => {
        if (!this.isOver) this.abort(ProxyError.clientGone());
        done(error);
      },
    }).on('error', ignore);
    for (const chunk of this.chunks.splice(0)) this.stream.push(chunk);
    this.deliver(this.stream);
  }

  end(trailers = NO_TRAILERS): void {
    if (this.isOver) return;
    this.isOver = true;
    this.trailers = trailers;
    if (this.stream) this.stream.push(null);
    else this.deliver(this.chunks.length > 1 ? Buffer.concat(this.chunks) : this.chunks[0]);
  }

  switchProtocols(socket: Socket): void {
    this.isOver = true;
    const { status, reason, headers } = this;
    this.resolve({ status, reason, headers, body: NO_BODY, socket });
  }

  /** Called by the owner, which closes the connection itself. */
  fail(error: ProxyError): void {
    if (this.isOver) return;
    const isWanted = error.kind !== 'client-gone';
    // What has arrived has been paid for, and a browser would show it.
    if (isWanted && !error.details.unprocessed) this.startStreaming();
    this.isOver = true;
    this.timer.stop();
    if (!this.stream) this.reject(error);
    else if (isWanted) this.stream.cutShort(error);
    else this.stream.destroy(error);
  }

  /** Fails the request, and tells its owner to stop the transfer. */
  abort(error: ProxyError): void {
    this.fail(error);
    this.owner?.abort();
  }

  /** An error that names the origin. */
  failure(kind: FailureKind, what: string, details?: FailureDetails): ProxyError {
    return new ProxyError(kind, `${this.exchange.target.authority} ${what}`, details);
  }

  private tooLarge(what: string): ProxyError {
    const limit = `the maxResponseBytes of ${this.attribution.route}, ${this.route.maxResponseBytes}`;
    return this.failure('response-too-large', `${what} more than ${limit}`);
  }

  private readonly timeOut = (): void => {
    this.hasTimedOut = true;
    const setting = this.route.timeoutMs ? "the hop's timeout" : '--response-timeout';
    const late = `sent no response within ${this.timer.timeoutMs / 1000} s; see ${setting}`;
    this.abort(this.failure('response-timeout', late));
  };

  private deliver(body: Reply['body'] = NO_BODY): void {
    const { status, reason, headers, isInDoubt } = this;
    this.resolve({
      status,
      reason,
      headers,
      body,
      isUncacheable: isInDoubt,
      trailers: () => this.trailers,
    });
  }
}
