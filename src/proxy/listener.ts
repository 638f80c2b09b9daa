import { Server, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { TLSSocket } from 'node:tls';
import type { Logger } from 'pino';
import type { LeafCertificates } from '../certs/leaf-certificates.js';
import { listen } from '../common/addresses.js';
import { ignore } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import type { Exchange, Reply } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import { RetryBufferBudget } from '../http/request-body.js';
import type { Target } from '../http/target.js';
import { isAllowedClient, type AccessPolicy } from './access.js';
import { Bouncer } from './bouncer.js';
import { ConnectHandler, type TunnelFallback } from './connect.js';
import { HookedProxy, type ClientResponse } from './hooks.js';
import { replyAndClose } from './http1-reply.js';
import { Http1Server } from './http1-server.js';
import { Http2Server } from './http2-server.js';
import { Interception } from './interception.js';
import { readRequest, type IncomingRequest, type Tunnel } from './read-request.js';
import { Relays } from './relays.js';
import { Responder } from './responder.js';
import type { SessionConnections } from '../sessions/connections.js';

export interface ListenerParts {
  readonly policy: AccessPolicy;
  readonly maxConnections: number;
  readonly leaves: LeafCertificates;
  readonly sessionConnections: SessionConnections;
  readonly log: Logger;
  readonly lacksHttp2: (target: Target) => boolean;
  readonly isTunnelled: (target: Target) => boolean;
  readonly fallback: TunnelFallback;
  /** Must not reject. */
  readonly route: (exchange: Exchange) => Promise<Reply>;
}

const DRAIN_POLL_MS = 20;
/** A relay's requests cannot be seen, so a shutdown treats it as finished after this much silence. */
const RELAY_QUIET_MS = 1_000;
const FLUSH_MS = 500;

/** The clients' side of the daemon. It turns whatever they speak into exchanges for `route`. */
export class ProxyListener {
  private readonly sockets = new Set<Socket>();
  private readonly retryBudget = new RetryBufferBudget();
  private readonly relays = new Relays();
  private readonly bouncer = new Bouncer((session) => this.http2.openStreamsOn(session));
  private readonly responder: Responder;
  private readonly core: HookedProxy;
  private readonly http2 = new Http2Server((incoming, response) =>
    this.receive(incoming, response),
  );
  private readonly http1 = new Http1Server({
    accept: (socket) => this.accept(socket),
    onRequest: (incoming, response) => this.receive(incoming, response),
    onConnect: (request, socket, head) => this.core.enterConnect(request, socket, head),
    onWrongProtocol: (protocol) => this.warnOf(protocol),
  });
  private readonly warnedOf = new Set<string>();

  constructor(private readonly parts: ListenerParts) {
    this.responder = new Responder(parts.route, this.relays, this.bouncer);
    const connects = new ConnectHandler({
      ...parts,
      interception: new Interception(parts.leaves, parts.lacksHttp2, parts.log),
      relays: this.relays,
      serve: (socket, tunnel) => this.serveInside(socket, tunnel),
    });
    this.core = new HookedProxy({
      onConnect: (request, socket, head) => connects.handle(request, socket, head),
      onRequest: (exchange, response) => void this.responder.respond(exchange, response),
    });
  }

  get openConnections(): number {
    return this.sockets.size;
  }

  async listen(host: string, port: number): Promise<AddressInfo> {
    const address = await listen(this.http1.server, host, port, '--port');
    this.http1.server.on('error', (err) => this.parts.log.error({ err }, 'cannot accept a client'));
    return address;
  }

  /** Serves a connection that came to a session's port, under the same guards and limits. */
  adopt(socket: Socket, session: string): void {
    this.parts.sessionConnections.addFromPort(socket, session);
    this.http1.server.emit('connection', socket);
  }

  /** Takes no new connections, lets requests finish, and then closes what is left. */
  async close(graceMs: number = LIMITS.shutdownGraceMs): Promise<void> {
    this.responder.isDraining = true;
    // HTTP's own close would cut responses that have ended but are not yet flushed.
    Server.prototype.close.call(this.http1.server);
    this.http2.drain();
    await this.untilQuiet(Date.now() + graceMs);

    for (const socket of this.sockets) socket.end();
    const deadline = Date.now() + FLUSH_MS;
    while (this.sockets.size > 0 && Date.now() < deadline) await sleep(DRAIN_POLL_MS);
    for (const socket of this.sockets) socket.destroy();
    this.http1.server.close();
  }

  private accept(socket: Socket): boolean {
    const refusal = this.refusalOf(socket);
    if (refusal) {
      replyAndClose(socket.on('error', ignore), refusal.toReply());
      return false;
    }
    this.sockets.add(socket);
    socket.once('close', () => this.sockets.delete(socket));
    return true;
  }

  private refusalOf(socket: Socket): ProxyError | undefined {
    const { policy, maxConnections } = this.parts;
    if (!isAllowedClient(socket.remoteAddress, policy)) {
      return new ProxyError('denied', 'your address is not in --allow-client');
    }
    if (this.sockets.size < maxConnections) return undefined;
    return new ProxyError(
      'overloaded',
      `${maxConnections} connections are open; see --max-connections`,
    );
  }

  private warnOf(protocol: string): void {
    if (this.warnedOf.has(protocol)) return;
    this.warnedOf.add(protocol);
    this.parts.log.warn(
      `a client spoke ${protocol} to the proxy's port; give it the proxy's URL with http://, also for HTTPS sites`,
    );
  }

  private serveInside(socket: Socket, tunnel: Tunnel): void {
    if (socket instanceof TLSSocket && socket.alpnProtocol === 'h2')
      return this.http2.serve(socket, tunnel);
    this.bouncer.track(socket, tunnel);
    this.http1.serve(socket, tunnel);
  }

  private receive(incoming: IncomingRequest, response: ClientResponse): void {
    const { policy, sessionConnections } = this.parts;
    const portOwner = incoming.tunnel
      ? undefined
      : sessionConnections.portOwnerOf(incoming.request.socket);
    let exchange: Exchange;
    try {
      exchange = readRequest(incoming, policy, this.retryBudget, portOwner);
    } catch (error) {
      return this.responder.write(response, ProxyError.from(error).toReply());
    }
    this.core.enterRequest(exchange, incoming.request, response);
  }

  private async untilQuiet(deadline: number): Promise<void> {
    let relayed = { bytes: 0, at: 0 };
    while (Date.now() < deadline) {
      const bytes = this.relays.progress;
      if (bytes !== relayed.bytes) relayed = { bytes, at: bytes > 0 ? Date.now() : 0 };
      if (this.responder.unfinished === 0 && Date.now() - relayed.at > RELAY_QUIET_MS) return;
      await sleep(DRAIN_POLL_MS);
    }
  }
}
