import {
  Http2ServerRequest,
  Http2ServerResponse,
  performServerHandshake,
  type Http2Session,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { ignore } from '../common/errors.js';
import { LIMITS, MiB } from '../common/limits.js';
import { watchForDeadlock } from '../http/http2-deadlock.js';
import { HTTP2_LIMITS, NGHTTP2_RESET_BURST } from '../http/http2-headers.js';
import { outliveDuplexStream, outliveStreams } from '../http/http2-lifetime.js';
import { asPlainHttp } from '../http/target.js';
import { writeHttp2Interim } from './http2-reply.js';
import type { IncomingRequest, Tunnel } from './read-request.js';

const OPTIONS = {
  ...HTTP2_LIMITS,
  // A page may cancel many requests at once, which the default takes for an attack.
  streamResetBurst: 100_000,
  streamResetRate: 10_000,
  settings: {
    maxConcurrentStreams: LIMITS.streamsPerConnection,
    // Above our own limit, so that a head past that gets a 431 and not a bare reset.
    maxHeaderListSize: 2 * LIMITS.headerBytes,
    initialWindowSize: MiB,
  },
};
const CONNECTION_WINDOW = 16 * MiB;
const [MAJOR = 0, MINOR = 0] = process.versions.node.split('.').map(Number);
const HAS_RESET_OPTIONS = MAJOR > 22 || (MAJOR === 22 && MINOR >= 10);

/** Reads HTTP/2 from clients, inside intercepted tunnels. */
export class Http2Server {
  /** With how many streams each has open. */
  private readonly sessions = new Map<Http2Session, () => number>();

  constructor(
    private readonly onRequest: (incoming: IncomingRequest, response: Http2ServerResponse) => void,
  ) {}

  serve(socket: TLSSocket, tunnel: Tunnel): void {
    const session = performServerHandshake(socket, OPTIONS);
    outliveStreams(session, socket);
    session.setLocalWindowSize(CONNECTION_WINDOW);
    this.sessions.set(session, () => streams);
    // A client that sends no more cannot even acknowledge data, so it has gone.
    socket.once('end', () => socket.destroy());

    // Unlike the session's own timeout, this leaves a quiet long poll alone.
    let streams = 0;
    let stopWatching = ignore;
    const idle = setTimeout(() => streams === 0 && socket.destroy(), LIMITS.clientIdleMs);
    const onStreamClose = (): void => {
      if (--streams > 0) return;
      stopWatching();
      if (!session.destroyed) idle.refresh();
    };
    // A graceful GOAWAY turns nghttp2's limit off. Resets of finished streams count too, unseen.
    let resets = 0;
    const onReset = (): void => {
      if (++resets === NGHTTP2_RESET_BURST / 2) session.close();
    };
    session.on('error', ignore);
    session.on('close', () => {
      clearTimeout(idle);
      this.sessions.delete(session);
    });
    session.on('stream', (stream, fields, _flags, rawHeaders?: string[]) => {
      if (++streams === 1) stopWatching = watchForDeadlock(session, socket);
      stream.on('close', onStreamClose);
      if (!HAS_RESET_OPTIONS) stream.on('aborted', onReset);
      if (!stream.endAfterHeaders) outliveDuplexStream(session, stream);
      const isPlain = fields[':scheme'] === 'http';
      const target = isPlain ? asPlainHttp(tunnel.target) : tunnel.target;
      this.receive(stream, fields, rawHeaders ?? [], { ...tunnel, target });
    });
  }

  openStreamsOn(session: Http2Session): number {
    return this.sessions.get(session)?.() ?? 0;
  }

  /** Tells each client to send nothing more on its connection. */
  drain(): void {
    for (const session of this.sessions.keys()) session.close();
  }

  private receive(
    stream: ServerHttp2Stream,
    fields: IncomingHttpHeaders,
    rawHeaders: string[],
    tunnel: Tunnel,
  ): void {
    const request = new Http2ServerRequest(stream, fields, {}, rawHeaders);
    const sendInterim: IncomingRequest['sendInterim'] = (status, headers) =>
      writeHttp2Interim(stream, status, headers);
    if (fields.expect === '100-continue') sendInterim(100, []);
    this.onRequest(
      { request, tunnel, isUpgrade: false, sendInterim },
      new Http2ServerResponse(stream),
    );
  }
}
