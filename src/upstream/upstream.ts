import type { EndProxy } from '../common/end-proxy.js';
import { ignore } from '../common/errors.js';
import { discard, isIdempotent, NO_BODY, type Exchange, type Reply } from '../http/exchange.js';
import type { OpenMeter, Share } from '../http/metering.js';
import { ownRequest } from '../http/own-request.js';
import { ProxyError } from '../http/proxy-error.js';
import { parseTarget } from '../http/target.js';
import { Call } from './call.js';
import type { Destination } from './dial.js';
import { Dialer, type Link } from './dialer.js';
import type { Guard } from './guard.js';
import { Http1Connection } from './http1-connection.js';
import { LoopWatch } from './loop-watch.js';
import { Pools } from './pools.js';
import type { TlsClient } from './tls-client.js';

export interface UpstreamParts {
  readonly guard: Guard;
  readonly tls: TlsClient;
  readonly openMeter: OpenMeter;
  readonly connectTimeoutMs: number;
  readonly responseTimeoutMs: number;
}

/** An origin that ends connections after a few requests may turn the same one away many times. */
const MOST_REDOS = { probably: 3, surely: 32 };

/** The far side: makes one attempt at a request, by one route. It rejects with a ProxyError. */
export class Upstream {
  readonly loops = new LoopWatch();
  private readonly dialer: Dialer;
  private readonly pools: Pools;

  constructor(private readonly parts: UpstreamParts) {
    this.dialer = new Dialer(parts.guard, parts.tls, parts.openMeter, parts.connectTimeoutMs);
    this.pools = new Pools(this.dialer, parts.tls.fingerprint);
  }

  send(exchange: Exchange, proxy: EndProxy | undefined, share: Share): Promise<Reply> {
    const { target, session = '' } = exchange;
    const key = `${share.route}\n${proxy?.id}\n${session}\n${target.origin}\n${target.servername}`;
    const destination = { target, proxy, share, key };
    const isUnmarked = target.scheme === 'http' || exchange.kind === 'tunnel';
    return proxy && isUnmarked
      ? this.sendWatchingForLoops(exchange, destination, proxy)
      : this.sendTo(exchange, destination);
  }

  close(): void {
    this.pools.close();
  }

  private sendTo(exchange: Exchange, destination: Destination): Promise<Reply> {
    return exchange.kind === 'request'
      ? this.sendPooled(exchange, destination)
      : this.sendAlone(exchange, destination);
  }

  private async sendPooled(exchange: Exchange, destination: Destination): Promise<Reply> {
    for (let redos = 0; ; redos++) {
      if (exchange.cancellation.cancelled) throw ProxyError.clientGone();
      const pool = this.pools.for(destination);
      const call = new Call(exchange, destination.share, this.parts.responseTimeoutMs);
      pool.send(call);
      try {
        return await call.reply;
      } catch (error) {
        const { unprocessed } = ProxyError.from(error).details;
        if (!unprocessed || redos >= MOST_REDOS[unprocessed]) throw error;
        const isSafe = unprocessed === 'surely' || isIdempotent(exchange.method);
        if (!isSafe || exchange.body?.isReplayable === false) throw error;
        exchange.body?.detach();
        if (unprocessed === 'probably') pool.closeIdle();
      }
    }
  }

  /** An upgrade or a tunnel takes its connection with it. */
  private async sendAlone(exchange: Exchange, destination: Destination): Promise<Reply> {
    const link = await this.dialer.open(destination, exchange.kind, exchange.cancellation);
    const { share } = destination;
    const reply =
      exchange.kind === 'tunnel'
        ? { status: 200, headers: [], body: NO_BODY, socket: link.socket.pause() }
        : await this.upgrade(exchange, share, link);
    if (share.hasBudget) {
      reply.socket?.on('data', (chunk: Buffer) => link.meter.note(share, chunk.length));
    }
    return reply;
  }

  private upgrade(exchange: Exchange, share: Share, link: Link): Promise<Reply> {
    const call = new Call(exchange, share, this.parts.responseTimeoutMs);
    if (call.isOver) link.socket.destroy();
    else new Http1Connection(link).send(call);
    return call.reply;
  }

  private async sendWatchingForLoops(
    exchange: Exchange,
    destination: Destination,
    proxy: EndProxy,
  ): Promise<Reply> {
    const leave = this.loops.enter(proxy, exchange.url, (host) => {
      const target = parseTarget('http', host);
      if (!target) return;
      this.send(ownRequest(target, '/'), proxy, { ...destination.share }).then(discard, ignore);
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
