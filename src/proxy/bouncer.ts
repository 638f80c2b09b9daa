import type { ServerResponse } from 'node:http';
import { constants, Http2ServerResponse, type Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { finished } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { clientKeyOf, type Bounce, type Exchange } from '../http/exchange.js';
import type { ClientResponse } from './hooks.js';
import type { Tunnel } from './read-request.js';

/** Chromium fails the requests that it is just sending when a GOAWAY comes. */
const QUIET_MS = 200;
/** With 256 streams open it queues further requests, and silence shows less. */
const QUIET_MS_PER_STREAM = 8;
const MOST_STREAMS = 256;
const MAX_QUIET_PERIODS = 10;
const POLL_MS = 25;
const MAX_UPLOAD_WAIT_MS = 3_000;

/** Ends an intercepted connection so that its client asks again on a new one. */
export class Bouncer {
  private readonly http1Sockets = new Map<string, Set<Socket>>();
  /** For each HTTP/2 connection that is being ended: resolves once its GOAWAY is out. */
  private readonly goaways = new WeakMap<Http2Session, Promise<void>>();

  constructor(private readonly openStreamsOn: (session: Http2Session) => number) {}

  /** Takes note of an intercepted HTTP/1 connection. */
  track(socket: Socket, tunnel: Tunnel): void {
    const key = clientKeyOf(tunnel);
    if (key === undefined) return;
    const sockets = this.http1Sockets.get(key) ?? new Set<Socket>();
    this.http1Sockets.set(key, sockets.add(socket));
    socket.once('close', () => {
      sockets.delete(socket);
      if (sockets.size === 0) this.http1Sockets.delete(key);
    });
  }

  /** `answer` writes the reply, for the bounces that have one. */
  async bounce(
    exchange: Exchange,
    response: ClientResponse,
    bounce: Bounce,
    answer: () => void,
  ): Promise<void> {
    if (!(response instanceof Http2ServerResponse)) {
      await endOfUpload(response);
      this.closeIdle(exchange);
      response.shouldKeepAlive = false;
      return answer();
    }

    const { stream } = response;
    const goaway = stream.session && this.goAway(stream.session);
    if (bounce !== 'refuse-stream') await goaway;
    if (stream.destroyed) return;
    if (bounce === 'goaway' || bounce === 'refuse-stream')
      stream.close(constants.NGHTTP2_REFUSED_STREAM);
    else answer();
  }

  /** Or the client would try each of them in turn, at the cost of a redirect each. */
  private closeIdle(exchange: Exchange): void {
    for (const socket of this.http1Sockets.get(clientKeyOf(exchange) ?? '') ?? []) {
      const { parser, _httpMessage } = socket as { parser?: unknown; _httpMessage?: unknown };
      // A client does not try again when a connection fails at its first use.
      const hasBeenUsed = socket.bytesWritten > 0;
      if (parser && !_httpMessage && hasBeenUsed) socket.destroySoon();
    }
  }

  private goAway(session: Http2Session): Promise<void> {
    const goaway =
      this.goaways.get(session) ??
      quietOn(session, () => this.openStreamsOn(session)).then(() => session.close());
    this.goaways.set(session, goaway);
    return goaway;
  }
}

async function quietOn(session: Http2Session, openStreams: () => number): Promise<void> {
  const startedAt = performance.now();
  let askedAt = startedAt;
  const noteRequest = (): void => void (askedAt = performance.now());
  session.on('stream', noteRequest);
  while (!session.destroyed) {
    await sleep(POLL_MS);
    const quietMs = QUIET_MS + QUIET_MS_PER_STREAM * Math.min(openStreams(), MOST_STREAMS);
    const dueAt = Math.min(askedAt + quietMs, startedAt + MAX_QUIET_PERIODS * quietMs);
    if (performance.now() >= dueAt) break;
  }
  session.off('stream', noteRequest);
}

/** Unread input would turn the close into a reset, and the client might lose the redirect. */
function endOfUpload({ req }: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    if (req.complete) return resolve();
    const limit = setTimeout(resolve, MAX_UPLOAD_WAIT_MS);
    finished(req, () => {
      clearTimeout(limit);
      resolve();
    });
  });
}
