import type { ServerResponse } from 'node:http';
import { constants, Http2ServerResponse, type Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { finished } from 'node:stream';
import { clientKeyOf, type Bounce, type Exchange } from '../http/exchange.js';
import type { ClientResponse } from './hooks.js';
import type { Tunnel } from './read-request.js';

/** Chromium fails the requests that it is just sending when a GOAWAY comes. */
const QUIET_MS = 200;
const MAX_QUIET_WAIT_MS = 2_000;
const MAX_UPLOAD_WAIT_MS = 3_000;

/** Ends an intercepted connection so that its client asks again on a new one. */
export class Bouncer {
  private readonly http1Sockets = new Map<string, Set<Socket>>();
  /** For each HTTP/2 connection that is being ended: resolves once its GOAWAY is out. */
  private readonly goaways = new WeakMap<Http2Session, Promise<void>>();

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
    const goaway = this.goaways.get(session) ?? quietOn(session).then(() => session.close());
    this.goaways.set(session, goaway);
    return goaway;
  }
}

function quietOn(session: Http2Session): Promise<void> {
  return new Promise((resolve) => {
    const stop = (): void => {
      clearTimeout(quiet);
      clearTimeout(limit);
      session.off('stream', restart);
      resolve();
    };
    const quiet = setTimeout(stop, QUIET_MS);
    const limit = setTimeout(stop, MAX_QUIET_WAIT_MS);
    const restart = (): void => void quiet.refresh();
    session.on('stream', restart);
  });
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
