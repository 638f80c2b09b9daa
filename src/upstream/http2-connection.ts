import {
  connect,
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type Settings,
} from 'node:http2';
import { ignore, messageOf } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { headerValue } from '../http/headers.js';
import { watchForDeadlock } from '../http/http2-deadlock.js';
import { HTTP2_LIMITS } from '../http/http2-headers.js';
import type { FailureDetails } from '../http/proxy-error.js';
import type { Call } from './call.js';
import type { Connection, ConnectionEvents } from './connection.js';
import type { Link } from './dialer.js';
import type { Fingerprint } from './fingerprint.js';
import { requestFields } from './http2-request.js';
import { carryOnStream } from './http2-stream.js';

/** An origin, and what its connections have shown of it. Later connections start from that. */
export interface Http2Peer {
  readonly origin: string;
  readonly fingerprint: Fingerprint;
  mostStreams?: number;
  requiresHttp1?: boolean;
}

/** RFC 9113 section 6.5.2 recommends no fewer, so this is safe until the origin says. */
const ASSUMED_STREAMS = 100;
/** Both are Chromium's. */
const PING_AFTER_IDLE_MS = 10_000;
const PING_ANSWER_MS = 10_000;

export class Http2Connection implements Connection {
  idleUntil: number | undefined = Date.now() + LIMITS.upstreamIdleMs;
  private readonly session: ClientHttp2Session;
  private streams = 0;
  private mostStreams: number;
  private hasServed = false;
  private isRetired = false;
  private pingTimer: NodeJS.Timeout | undefined;
  private stopWatching = ignore;
  /** From GOAWAY: the origin has seen no stream above this one. */
  private lastStreamSeen = Infinity;

  constructor(
    private readonly link: Link,
    private readonly peer: Http2Peer,
    private readonly events: ConnectionEvents,
  ) {
    const { http2Settings, http2Window } = peer.fingerprint;
    this.mostStreams = peer.mostStreams || ASSUMED_STREAMS;
    this.session = connect(peer.origin, {
      ...HTTP2_LIMITS,
      createConnection: () => link.socket,
      settings: http2Settings,
    });
    if (http2Window) this.session.setLocalWindowSize(http2Window);
    this.session
      .on('error', ignore)
      .on('remoteSettings', ({ maxConcurrentStreams = ASSUMED_STREAMS }: Settings) =>
        this.tellingOfRoom(() => {
          this.mostStreams = Math.min(maxConcurrentStreams, LIMITS.streamsPerConnection);
          peer.mostStreams = this.mostStreams;
        }),
      )
      .on('goaway', (_code, lastStreamSeen: number) => (this.lastStreamSeen = lastStreamSeen))
      .on('close', () => {
        clearTimeout(this.pingTimer);
        link.socket.destroy();
        events.onClose(this);
      });
  }

  get hasRoom(): boolean {
    const isUsable = !this.isRetired && !this.session.closed && !this.session.destroyed;
    return isUsable && this.streams < this.mostStreams;
  }

  send(call: Call): void {
    const { body, headers } = call.exchange;
    let stream: ClientHttp2Stream;
    try {
      stream = this.session.request(requestFields(call.exchange), {
        endStream: !body,
        waitForTrailers: body !== undefined && headerValue(headers, 'content-length') === undefined,
      });
    } catch (error) {
      return call.fail(call.failure('bad-request', `cannot be sent this: ${messageOf(error)}`));
    }
    const idleSince = (this.idleUntil ?? Infinity) - LIMITS.upstreamIdleMs;
    if (Date.now() - idleSince > PING_AFTER_IDLE_MS) this.checkAlive();
    if (++this.streams === 1) this.stopWatching = watchForDeadlock(this.session, this.link.socket);
    this.idleUntil = undefined;

    const wasProven = this.hasServed;
    carryOnStream(call, stream, this.link.meter, {
      howUnprocessed: () => this.howUnprocessed(stream, wasProven),
      isBroken: () => this.link.socket.errored !== null,
      onUnanswered: () => {
        if (call.hasTimedOut) this.isRetired = true;
        else this.checkAlive();
      },
    });
    stream.once('close', () => this.release());
  }

  close(): void {
    // Without an error, Node would close open streams as if they were complete.
    this.session.destroy(this.streams > 0 ? new Error('closed') : undefined);
  }

  private howUnprocessed(
    { rstCode, id = Infinity }: ClientHttp2Stream,
    wasProven: boolean,
  ): FailureDetails['unprocessed'] {
    if (rstCode === constants.NGHTTP2_HTTP_1_1_REQUIRED) {
      this.peer.requiresHttp1 = true;
      this.isRetired = true;
      return 'surely';
    }
    if (rstCode === constants.NGHTTP2_REFUSED_STREAM || id > this.lastStreamSeen) return 'surely';
    return wasProven && this.session.destroyed ? 'probably' : undefined;
  }

  /** End proxies and NATs drop connections in silence. Cutting a dead one has its calls redone. */
  private checkAlive(): void {
    if (this.pingTimer || this.session.destroyed) return;
    const { socket } = this.link;
    const { bytesRead } = socket;
    this.session.ping(ignore);
    this.pingTimer = setTimeout(() => {
      this.pingTimer = undefined;
      if (socket.bytesRead === bytesRead) socket.destroy();
    }, PING_ANSWER_MS);
  }

  private release(): void {
    this.hasServed = true;
    this.tellingOfRoom(() => {
      if (--this.streams > 0) return;
      this.stopWatching();
      this.idleUntil = Date.now() + LIMITS.upstreamIdleMs;
      if (this.isRetired) this.close();
    });
  }

  private tellingOfRoom(change: () => void): void {
    const hadRoom = this.hasRoom;
    change();
    if (!hadRoom && this.hasRoom) this.events.onRoom(this);
  }
}
