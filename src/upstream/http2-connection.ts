import {
  connect,
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type Settings,
} from 'node:http2';
import { ignore, messageOf } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import type { Exchange } from '../http/exchange.js';
import { headerValue, withoutHeaders } from '../http/headers.js';
import { HTTP2_LIMITS, toHttp2Fields, type Http2Fields } from '../http/http2-headers.js';
import type { Call } from './call.js';
import type { Connection, ConnectionEvents } from './connection.js';
import type { Link } from './dialer.js';
import type { Fingerprint } from './fingerprint.js';
import { carryOnStream } from './http2-stream.js';

/** RFC 9113 section 6.5.2 recommends no fewer, so this is safe until the origin says. */
const ASSUMED_STREAMS = 100;
const MOST_COOKIE_CRUMBS = 64;
/** Both are Chromium's. */
const PING_AFTER_IDLE_MS = 10_000;
const PING_ANSWER_MS = 10_000;

export class Http2Connection implements Connection {
  idleUntil: number | undefined = Date.now() + LIMITS.upstreamIdleMs;
  private readonly session: ClientHttp2Session;
  private streams = 0;
  private mostStreams = ASSUMED_STREAMS;
  private hasServed = false;
  private isRetired = false;
  /** From GOAWAY: the origin has seen no stream above this one. */
  private lastStreamSeen = Infinity;

  constructor(
    private readonly link: Link,
    { origin, fingerprint }: { origin: string; fingerprint: Fingerprint },
    private readonly events: ConnectionEvents,
  ) {
    this.session = connect(origin, {
      ...HTTP2_LIMITS,
      createConnection: () => link.socket,
      settings: fingerprint.http2Settings,
    });
    if (fingerprint.http2Window) this.session.setLocalWindowSize(fingerprint.http2Window);
    this.session
      .on('error', ignore)
      .on('remoteSettings', ({ maxConcurrentStreams = ASSUMED_STREAMS }: Settings) =>
        this.tellingOfRoom(() => {
          this.mostStreams = Math.min(maxConcurrentStreams, LIMITS.streamsPerConnection);
        }),
      )
      .on('goaway', (_code, lastStreamSeen: number) => (this.lastStreamSeen = lastStreamSeen))
      .on('close', () => {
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
    this.pingIfLongIdle();
    this.streams++;
    this.idleUntil = undefined;
    const wasProven = this.hasServed;
    carryOnStream(call, stream, this.link.meter, {
      howUnprocessed: () => {
        const isRefused = stream.rstCode === constants.NGHTTP2_REFUSED_STREAM;
        if (isRefused || (stream.id ?? Infinity) > this.lastStreamSeen) return 'surely';
        return wasProven && this.session.destroyed ? 'probably' : undefined;
      },
      // The connection may be dead, and only a new one is sure not to be.
      onTimeout: () => (this.isRetired = true),
    });
    stream.once('close', () => this.release());
  }

  close(): void {
    this.session.destroy();
  }

  /** End proxies and NATs drop idle connections in silence. Cutting a dead one has its calls redone. */
  private pingIfLongIdle(): void {
    const idleSince = (this.idleUntil ?? Infinity) - LIMITS.upstreamIdleMs;
    if (Date.now() - idleSince < PING_AFTER_IDLE_MS) return;
    const { socket } = this.link;
    const { bytesRead } = socket;
    this.session.ping(ignore);
    setTimeout(() => socket.bytesRead === bytesRead && socket.destroy(), PING_ANSWER_MS).unref();
  }

  private release(): void {
    this.hasServed = true;
    this.tellingOfRoom(() => {
      if (--this.streams > 0) return;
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

/** The pseudo-headers come in Chromium's order. */
function requestFields({ method, headers, target, path }: Exchange): Http2Fields {
  const fields = toHttp2Fields(withoutHeaders(headers, 'host'), {
    ':method': method,
    ':authority': headerValue(headers, 'host') ?? target.authority,
    ':scheme': target.scheme,
    ':path': path,
  });
  // Sent apart, as browsers do, cookies that have not changed compress to a byte each.
  const crumbs = typeof fields.cookie === 'string' ? fields.cookie.split('; ') : [];
  if (crumbs.length > 1 && crumbs.length <= MOST_COOKIE_CRUMBS && crumbs.every(isCleanCrumb)) {
    fields.cookie = crumbs;
  }
  return fields;
}

function isCleanCrumb(crumb: string): boolean {
  return crumb !== '' && crumb === crumb.trim();
}
