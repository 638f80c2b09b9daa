import {
  connect,
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type Settings,
} from 'node:http2';
import { ignore, messageOf } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { headerValue } from '../../http/headers.js';
import { watchForDeadlock } from '../../http/http2-deadlock.js';
import { HTTP2_LIMITS, NGHTTP2_RESET_BURST } from '../../http/http2-headers.js';
import { outliveDuplexStream, outliveStreams } from '../../http/http2-lifetime.js';
import type { FailureDetails } from '../../http/proxy-error.js';
import type { Connection, ConnectionEvents } from '../connection.js';
import type { DialedSocket } from '../dial/dialer.js';
import type { Fingerprint } from '../dial/fingerprint.js';
import type { UpstreamRequest } from '../request.js';
import type { Backlog } from './backlog.js';
import { requestFields } from './request.js';
import { watchForSilentEnd } from './silent-end.js';
import { sendOnStream } from './stream.js';
import { StreamWindow } from './stream-window.js';

/** An origin, with the settings that earlier connections learned. New connections start from them. */
export interface Http2Peer {
  readonly origin: string;
  readonly fingerprint: Fingerprint;
  readonly backlog: Backlog;
  maxStreams?: number;
  /** Has the origin's next connections use HTTP/1.1. */
  readonly fallBack: () => void;
}

/** RFC 9113 section 6.5.2 recommends no fewer, so this is safe until the origin says. */
const ASSUMED_STREAMS = 100;
/** Otherwise a field whose value starts or ends with a space is dropped. Node 20 lacks the option. */
const LENIENCY = { strictFieldWhitespaceValidation: false };
const NGHTTP2_ERR_PROTO = -505;
/** Both are Chromium's. */
const PING_AFTER_IDLE_MS = 10_000;
const LAST_WRITE_MS = 500;
const PING_ANSWER_MS = 10_000;
/** How long requests wait for that answer, before they get a connection of their own. */
const PING_PATIENCE_MS = 1_000;

export class Http2Connection implements Connection {
  readonly isMultiplexed = true;
  idleUntil: number | undefined = Date.now() + LIMITS.upstreamIdleMs;
  isBeingChecked = false;
  private readonly session: ClientHttp2Session;
  private readonly window: StreamWindow;
  private streams = 0;
  private resets = 0;
  private maxStreams: number;
  private hasServed = false;
  private isDraining = false;
  /** A client has given up on it, and nothing has come since that client asked. */
  private isSilent = false;
  private hasEndedOnSlip = false;
  private pingTimer: NodeJS.Timeout | undefined;
  private patience: NodeJS.Timeout | undefined;
  private stopWatching = ignore;
  /** From GOAWAY: the origin has seen no stream above this one. */
  private lastStreamSeen = Infinity;

  constructor(
    private readonly dialed: DialedSocket,
    private readonly peer: Http2Peer,
    private readonly events: ConnectionEvents,
  ) {
    const { http2Settings, http2Window } = peer.fingerprint;
    this.maxStreams = peer.maxStreams || ASSUMED_STREAMS;
    this.session = connect(peer.origin, {
      ...HTTP2_LIMITS,
      createConnection: () => dialed.socket,
      settings: http2Settings,
      ...LENIENCY,
    });
    outliveStreams(this.session, dialed.socket);
    if (http2Window) this.session.setLocalWindowSize(http2Window);
    this.window = new StreamWindow(this.session, peer.backlog, http2Settings.initialWindowSize);
    this.session
      .on('error', ignore)
      .on('remoteSettings', ({ maxConcurrentStreams = ASSUMED_STREAMS }: Settings) =>
        this.notifyingIfAvailable(() => {
          this.maxStreams = Math.min(maxConcurrentStreams, LIMITS.streamsPerConnection);
          peer.maxStreams = this.maxStreams;
        }),
      )
      .on('goaway', (_code, lastStreamSeen: number) => (this.lastStreamSeen = lastStreamSeen))
      .on('close', () => {
        clearTimeout(this.pingTimer);
        dialed.socket.destroy();
        events.onClose(this);
      });
  }

  get hasRoom(): boolean {
    const isUsable = !this.isDraining && !this.session.closed && !this.session.destroyed;
    // Each open stream may yet be reset, and too many resets would cut the others.
    return (
      isUsable &&
      !this.isSilent &&
      this.streams < Math.min(this.maxStreams, NGHTTP2_RESET_BURST - this.resets)
    );
  }

  send(request: UpstreamRequest): void {
    const { body, headers } = request.exchange;
    let stream: ClientHttp2Stream;
    try {
      stream = this.session.request(requestFields(request.exchange), {
        endStream: !body,
        waitForTrailers: body !== undefined && headerValue(headers, 'content-length') === undefined,
      });
    } catch (error) {
      return request.fail(
        request.failure('bad-request', `cannot be sent this: ${messageOf(error)}`, {
          cause: error,
        }),
      );
    }
    if (body) outliveDuplexStream(this.session, stream);
    const idleSince = (this.idleUntil ?? Infinity) - LIMITS.upstreamIdleMs;
    if (Date.now() - idleSince > PING_AFTER_IDLE_MS) this.checkAlive();
    if (++this.streams === 1) this.watch();
    this.idleUntil = undefined;

    // Node 26 ends the whole session over a malformed response, and tells each stream so.
    stream.once('error', ({ errno }: NodeJS.ErrnoException) => {
      this.hasEndedOnSlip ||= errno === NGHTTP2_ERR_PROTO;
    });
    const wasProven = this.hasServed;
    const { bytesRead } = this.dialed.socket;
    sendOnStream(request, stream, this.dialed.meter, {
      howUnprocessed: () => this.howUnprocessed(stream, wasProven),
      isBroken: () => this.hasEndedOnSlip || this.dialed.socket.errored !== null,
      window: this.window,
      hasSlipped: () => this.hasSlipped(stream),
      onUnanswered: () => {
        if (request.hasTimedOut) this.isDraining = true;
        else if (this.dialed.socket.bytesRead === bytesRead) this.takeOutOfUse();
        else this.checkAlive();
      },
    });
    stream.once('close', () => this.release(stream));
  }

  close(): void {
    // Without an error, Node would close open streams as if they were complete.
    this.session.destroy(this.streams > 0 ? new Error('closed') : undefined);
    // Node first waits for a pending write, which may never end if the origin has stopped reading.
    setTimeout(() => this.dialed.socket.destroy(), LAST_WRITE_MS).unref();
  }

  private watch(): void {
    const { session, dialed } = this;
    const stops = [
      watchForDeadlock(session, dialed.socket),
      watchForSilentEnd(session, dialed.socket, () => {
        this.hasEndedOnSlip = true;
        this.fallBack();
        this.close();
      }),
    ];
    this.stopWatching = () => stops.forEach((stop) => stop());
  }

  private fallBack(): void {
    this.peer.fallBack();
    this.isDraining = true;
  }

  /** Node refuses responses that browsers take, such as one with a Keep-Alive field. */
  private hasSlipped({ rstCode }: ClientHttp2Stream): boolean {
    const hasSlipped = this.hasEndedOnSlip || rstCode === constants.NGHTTP2_PROTOCOL_ERROR;
    if (hasSlipped) this.fallBack();
    return hasSlipped;
  }

  private howUnprocessed(
    { rstCode, id = Infinity }: ClientHttp2Stream,
    wasProven: boolean,
  ): FailureDetails['unprocessed'] {
    if (rstCode === constants.NGHTTP2_HTTP_1_1_REQUIRED) {
      this.fallBack();
      return 'surely';
    }
    if (rstCode === constants.NGHTTP2_REFUSED_STREAM || id > this.lastStreamSeen) return 'surely';
    return wasProven && this.session.destroyed ? 'probably' : undefined;
  }

  /** Until it answers a ping, or every new client would be lost on it in turn. */
  private takeOutOfUse(): void {
    if (this.isSilent || this.session.destroyed) return;
    this.checkAlive();
    this.isSilent = this.isBeingChecked = true;
    this.patience = setTimeout(() => {
      this.isBeingChecked = false;
      this.events.onCheckFailed();
    }, PING_PATIENCE_MS).unref();
  }

  private putBackInUse(): void {
    if (!this.isSilent) return;
    clearTimeout(this.patience);
    this.notifyingIfAvailable(() => (this.isSilent = this.isBeingChecked = false));
    if (!this.hasRoom) this.events.onCheckFailed();
  }

  /** End proxies and NATs drop connections in silence. Closing a dead one retries its requests. */
  private checkAlive(): void {
    if (this.pingTimer || this.session.destroyed) return;
    const { socket } = this.dialed;
    const { bytesRead } = socket;
    const noteAlive = (): void => {
      clearTimeout(this.pingTimer);
      this.pingTimer = undefined;
      this.putBackInUse();
    };
    this.session.ping((error) => {
      if (!error) noteAlive();
    });
    this.pingTimer = setTimeout(
      () => (socket.bytesRead === bytesRead ? socket.destroy() : noteAlive()),
      PING_ANSWER_MS,
    );
  }

  private release({ rstCode }: ClientHttp2Stream): void {
    this.hasServed = true;
    this.notifyingIfAvailable(() => {
      if (rstCode && ++this.resets >= NGHTTP2_RESET_BURST / 2) this.isDraining = true;
      if (--this.streams > 0) return;
      this.stopWatching();
      this.idleUntil = Date.now() + LIMITS.upstreamIdleMs;
      if (this.isDraining) this.close();
    });
  }

  private notifyingIfAvailable(change: () => void): void {
    const hadRoom = this.hasRoom;
    change();
    if (!hadRoom && this.hasRoom) this.events.onAvailable(this);
  }
}
