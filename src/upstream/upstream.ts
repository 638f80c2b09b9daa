import type { Cancellation } from '../common/cancellation.js';
import type { EndProxy } from '../common/end-proxy.js';
import { ignore } from '../common/errors.js';
import { discard, isIdempotent, NO_BODY, type Exchange, type Reply } from '../http/exchange.js';
import { ownRequest } from '../http/own-request.js';
import { ProxyError } from '../http/proxy-error.js';
import { parseTarget } from '../http/target.js';
import { ConnectionLogins } from './connection-logins.js';
import type { Destination } from './dial/dial.js';
import { Dialer, mayBeForwarded, type DialedSocket, type DialerParts } from './dial/dialer.js';
import { HttpVersions } from './http-versions.js';
import { Http1Connection } from './http1/connection.js';
import { ChainCompletingDialer } from './intermediates.js';
import { LoopDetector } from './loop-detector.js';
import { Pools } from './pools.js';
import { UpstreamRequest } from './request.js';
import { ResponseTimer } from './response-timer.js';
import type { Route } from './route.js';
import { Sockets } from './sockets/sockets.js';

export interface UpstreamParts extends DialerParts {
  readonly responseTimeoutMs: number;
  /** Whether a block rule forbids a request that a site has led us to make ourselves. */
  readonly isBlocked: (exchange: Exchange) => boolean;
}

/** An origin that closes connections after a few requests may refuse the same one many times. */
const MAX_RETRIES = { probably: 3, surely: 32 };

/** The HTTP client: makes one attempt at a request, by one route. It rejects with a ProxyError. */
export class Upstream {
  readonly loops = new LoopDetector();
  readonly versions = new HttpVersions();
  private readonly logins = new ConnectionLogins();
  private readonly dialer: ChainCompletingDialer;
  private readonly pools: Pools;
  private readonly sockets: Sockets;
  /** Each request's attempts on hops with `maxConnections`. The chain may keep an answer unread. */
  private readonly cappedAttempts = new WeakMap<Cancellation, UpstreamRequest[]>();

  constructor(private readonly parts: UpstreamParts) {
    this.sockets = new Sockets(parts.responseTimeoutMs);
    this.dialer = new ChainCompletingDialer(
      new Dialer(parts, this.sockets),
      (exchange, route) => this.send(exchange, route),
      parts.isBlocked,
    );
    this.pools = new Pools(this.dialer, parts.tls.fingerprint, this.versions);
  }

  send(exchange: Exchange, route: Route): Promise<Reply> {
    const { proxy, attribution, tunnelKey, isExitRetired, timeoutMs, spareConnections, isSpent } =
      route;
    const { target, session = '' } = exchange;
    const prefersTunnel = exchange.isInTunnel === true && mayBeForwarded({ proxy, target });
    const key = `${attribution.route}\n${proxy?.id}\n${tunnelKey}\n${session}\n${target.origin}\n${target.servername}${prefersTunnel ? '\ntunnel' : ''}`;
    // Listed, since a spread is slow for every request.
    const destination = {
      proxy,
      attribution,
      isExitRetired,
      timeoutMs,
      spareConnections,
      maxConnections: route.maxConnections,
      maxResponseBytes: route.maxResponseBytes,
      isSpent,
      onSent: route.onSent,
      target,
      key,
      prefersTunnel,
      holdsSocket: route.maxConnections ? this.freeEarlierAttempts(exchange, route) : undefined,
    };
    const binding = this.logins.bindingOf(exchange);
    return binding
      ? this.sendBound(exchange, destination, binding)
      : this.sendBy(exchange, destination);
  }

  close(): void {
    this.pools.close();
    this.dialer.close();
  }

  /** A request must not wait for the socket that it holds itself. Returns whether it still does. */
  private freeEarlierAttempts({ cancellation }: Exchange, route: Route): () => boolean {
    const earlier = (this.cappedAttempts.get(cancellation) ?? []).filter(
      ({ attribution }) => attribution.route === route.attribution.route,
    );
    if (this.sockets.of(route).isFull(route)) for (const request of earlier) request.readAhead();
    return () => earlier.some(({ isOver }) => !isOver);
  }

  /** Nothing in such a request shows whose its answer is, so no cache may keep that. */
  private async sendBound(
    exchange: Exchange,
    shared: Destination,
    binding: string,
  ): Promise<Reply> {
    const reply = await this.sendBy(exchange, {
      ...shared,
      key: `${shared.key}\n${binding}`,
      isBound: true,
      requiresHttp1: true,
      isExitRetired: () => exchange.connection.destroyed,
    });
    return { ...reply, isUncacheable: () => true };
  }

  private sendBy(exchange: Exchange, destination: Destination): Promise<Reply> {
    const { proxy, target } = destination;
    const isUnmarked = target.scheme === 'http' || exchange.kind === 'tunnel';
    return proxy && isUnmarked
      ? this.sendWatchingForLoops(exchange, destination, proxy)
      : this.sendTo(exchange, destination);
  }

  private sendTo(exchange: Exchange, destination: Destination): Promise<Reply> {
    if (exchange.kind !== 'request') return this.sendUnpooled(exchange, destination);
    return mayBeForwarded(destination)
      ? this.sendForwarded(exchange, destination)
      : this.sendPooled(exchange, destination);
  }

  /** With no CONNECT to refuse, an end proxy whose plan is full turns the request itself down. */
  private sendForwarded(exchange: Exchange, destination: Destination): Promise<Reply> {
    const ask = (asked: Destination): Promise<Reply> => {
      if (asked.hasRoomMade) exchange.body?.detach();
      return this.sendPooled(exchange, asked);
    };
    const mayRepeat = ({ kind, details }: ProxyError): boolean =>
      details.mayBeFull === true &&
      // A failed dial has had its retry.
      !details.stage &&
      exchange.body?.isReplayable !== false &&
      (isIdempotent(exchange.method) || (kind !== 'terminated' && !details.mayBeForwarded));
    return this.sockets.makingRoomFor(destination, exchange.cancellation, ask, mayRepeat);
  }

  private async sendPooled(exchange: Exchange, destination: Destination): Promise<Reply> {
    const timer = this.timerFor(destination);
    for (let retries = 0; ; retries++) {
      if (exchange.cancellation.cancelled) throw ProxyError.clientGone();
      const pool = this.pools.for(destination, exchange.connection);
      const request = new UpstreamRequest(exchange, destination, timer);
      if (destination.maxConnections) {
        const earlier = this.cappedAttempts.get(exchange.cancellation) ?? [];
        this.cappedAttempts.set(exchange.cancellation, [...earlier, request]);
      }
      pool.send(request);
      try {
        return await request.reply;
      } catch (error) {
        const { unprocessed } = ProxyError.from(error).details;
        if (!unprocessed || retries >= MAX_RETRIES[unprocessed]) throw error;
        const isSafe = unprocessed === 'surely' || isIdempotent(exchange.method);
        if (!isSafe || exchange.body?.isReplayable === false || destination.isSpent?.())
          throw error;
        exchange.body?.detach();
        // One idle connection has proved dead, so the others probably are too.
        if (unprocessed === 'probably') pool.closeIdle();
      }
    }
  }

  /** An upgrade or a tunnel needs a connection of its own. */
  private async sendUnpooled(exchange: Exchange, destination: Destination): Promise<Reply> {
    const timer = this.timerFor(destination);
    const queue = {
      since: performance.now(),
      onEnter: () => timer.excludeWaitSoFar(),
      onLeave: ignore,
      isServed: () => false,
    };
    const dialed = await this.dialer.open(
      { ...destination, queue },
      exchange.kind,
      exchange.cancellation,
    );
    const { attribution } = destination;
    const reply =
      exchange.kind === 'tunnel'
        ? { status: 200, headers: [], body: NO_BODY, socket: dialed.socket.pause() }
        : await upgrade(new UpstreamRequest(exchange, destination, timer), dialed);
    if (attribution.hasBudget) {
      reply.socket?.on('data', (chunk: Buffer) => dialed.meter.note(attribution, chunk.length));
    }
    return reply;
  }

  private timerFor({ timeoutMs }: Route): ResponseTimer {
    return timeoutMs
      ? new ResponseTimer(timeoutMs, performance.now())
      : new ResponseTimer(this.parts.responseTimeoutMs);
  }

  private async sendWatchingForLoops(
    exchange: Exchange,
    destination: Destination,
    proxy: EndProxy,
  ): Promise<Reply> {
    const leave = this.loops.enter(proxy, exchange.url, (host) => {
      const target = parseTarget('http', host);
      if (!target) return;
      this.send(ownRequest(target, '/'), {
        proxy,
        attribution: { ...destination.attribution },
        maxConnections: destination.maxConnections,
      }).then(discard, ignore);
    });
    let reply: Reply | undefined;
    try {
      reply = await this.sendTo(exchange, destination);
      return reply;
    } finally {
      if (reply?.socket && !reply.socket.destroyed) reply.socket.once('close', leave);
      else leave();
    }
  }
}

function upgrade(request: UpstreamRequest, dialed: DialedSocket): Promise<Reply> {
  if (request.isOver) dialed.socket.destroy();
  else new Http1Connection(dialed).send(request);
  return request.reply;
}
