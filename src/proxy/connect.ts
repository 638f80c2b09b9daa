import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { clientKindOf } from '../http/client-kind.js';
import { discard, type Exchange, type Reply, type TlsClientInfo } from '../http/exchange.js';
import { headerValue, toPairs } from '../http/headers.js';
import { ProxyError } from '../http/proxy-error.js';
import { asPlainHttp, parseTarget, type Target } from '../http/target.js';
import { authenticate, type AccessPolicy } from './access.js';
import { awaitProtocol } from './first-bytes.js';
import { replyAndClose } from './http1-reply.js';
import type { Interception } from './interception.js';
import { opaqueExchange, sessionNamedIn, type Tunnel } from './read-request.js';
import type { Relays } from './relays.js';
import type { SessionConnections } from '../sessions/connections.js';

/** Says which hosts are relayed for which clients, since the site refuses our handshake. */
export interface TunnelFallback {
  isRelayed(tunnel: Tunnel): boolean;
  /** The connection to the site, paused, or none if there is to be no relay. */
  dial(exchange: Exchange, client: Socket): Promise<Socket | undefined>;
}

export interface ConnectParts {
  readonly policy: AccessPolicy;
  readonly interception: Interception;
  readonly relays: Relays;
  readonly sessionConnections: SessionConnections;
  readonly isTunnelled: (target: Target) => boolean;
  readonly fallback: TunnelFallback;
  readonly route: (exchange: Exchange) => Promise<Reply>;
  /** Reads requests from a socket inside a tunnel. */
  readonly serve: (socket: Socket | TLSSocket, tunnel: Tunnel) => void;
}

const ESTABLISHED = Buffer.from('HTTP/1.1 200 Connection established\r\n\r\n');
const WEB_PORTS = [80, 443];
const SILENCE_MS = 1_000;

/** Takes a CONNECT, and finds out whether what follows is TLS, HTTP or something to relay unread. */
export class ConnectHandler {
  constructor(private readonly parts: ConnectParts) {}

  handle(request: IncomingMessage, socket: Socket, head: Buffer): void {
    let tunnel: Tunnel;
    try {
      tunnel = this.readTunnel(request, socket);
    } catch (error) {
      return replyAndClose(socket, ProxyError.from(error).toReply());
    }
    if (tunnel.session !== undefined) this.parts.sessionConnections.add(socket, tunnel.session);
    if (head.length > 0) socket.unshift(head);
    if (this.parts.isTunnelled(tunnel.target)) return void this.relayByRule(socket, tunnel);

    // Nothing is dialled yet: each request inside may take another route.
    socket.write(ESTABLISHED);
    this.listen(socket, tunnel);
  }

  private readTunnel(request: IncomingMessage, socket: Socket): Tunnel {
    const headers = toPairs(request.rawHeaders);
    const user = authenticate(headerValue(headers, 'proxy-authorization'), this.parts.policy);
    const target = parseTarget('https', request.url ?? '');
    if (!target) throw new ProxyError('bad-request', 'CONNECT takes a host and a port');
    const owner = this.parts.sessionConnections.portOwnerOf(socket);
    return {
      target,
      session: owner ?? sessionNamedIn(headers) ?? user,
      client: socket,
      isFromSessionPort: owner !== undefined,
      userAgent: headerValue(headers, 'user-agent'),
    };
  }

  private listen(socket: Socket, tunnel: Tunnel): void {
    const { target } = tunnel;
    let greetingProbe: Exchange | undefined;
    // In some protocols the server speaks first, and only a dial can tell.
    const silence = WEB_PORTS.includes(target.port)
      ? undefined
      : setTimeout(() => {
          greetingProbe = opaqueExchange(tunnel);
          void this.relayIfGreeted(socket, greetingProbe, stopListening);
        }, SILENCE_MS);
    if (silence) socket.once('close', () => clearTimeout(silence));

    const stopListening = awaitProtocol(socket, (protocol, start) => {
      clearTimeout(silence);
      greetingProbe?.cancellation.cancel();
      if (protocol === 'tls') {
        const tlsClient = { kind: clientKindOf(tunnel.userAgent, start), session: tunnel.session };
        const secure = { ...tunnel, tlsClient };
        if (this.parts.fallback.isRelayed(secure))
          void this.relayAsFallback(socket, secure, tlsClient);
        else this.intercept(socket, secure);
      } else if (protocol === 'http') {
        this.parts.serve(socket, { ...tunnel, target: asPlainHttp(target) });
      } else {
        void this.relayUnknown(socket, tunnel);
      }
    });
  }

  private intercept(socket: Socket, tunnel: Tunnel): void {
    this.parts.interception.terminate(socket, tunnel, (secure, target) => {
      this.parts.serve(secure, { ...tunnel, target });
    });
  }

  /** Its ClientHello is still unanswered, so a client that cannot be relayed can be intercepted. */
  private async relayAsFallback(
    socket: Socket,
    tunnel: Tunnel,
    client: TlsClientInfo,
  ): Promise<void> {
    const { fallback, interception, relays, sessionConnections } = this.parts;
    // It has sent us requests all the same.
    const overridesRejections = client.kind.isBrowser && interception.wasRejectedBy(tunnel);
    const exchange = opaqueExchange({ ...tunnel, tlsClient: { ...client, overridesRejections } });
    // While bytes are unread, Node does not tell that a client has left.
    const hello = socket.read() as Buffer;
    const upstream = await whileOpen(socket, exchange, fallback.dial(exchange, socket));
    if (!socket.destroyed) socket.unshift(hello);
    if (upstream) {
      sessionConnections.markRelayed(socket);
      relays.join(socket, upstream);
    } else if (!socket.destroyed) {
      this.intercept(socket, tunnel);
    }
  }

  /** The client has had no answer yet, so a failure can be told to it. */
  private async relayByRule(socket: Socket, tunnel: Tunnel): Promise<void> {
    this.parts.sessionConnections.markRelayed(socket);
    const reply = await this.dial(socket, opaqueExchange(tunnel));
    if (!reply.socket) return replyAndClose(socket, reply);
    socket.write(ESTABLISHED);
    this.parts.relays.join(socket, reply.socket);
  }

  private async relayUnknown(socket: Socket, tunnel: Tunnel): Promise<void> {
    const reply = await this.dial(socket, opaqueExchange(tunnel));
    if (reply.socket) this.parts.relays.join(socket, reply.socket);
    else socket.destroy();
  }

  private async relayIfGreeted(
    socket: Socket,
    exchange: Exchange,
    stop: () => void,
  ): Promise<void> {
    const reply = await this.dial(socket, exchange);
    const upstream = reply.socket;
    if (!upstream) return;
    const unsubscribe = exchange.cancellation.subscribe(() => discard(reply));
    upstream.once('data', (greeting: Buffer) => {
      unsubscribe();
      stop();
      upstream.pause().unshift(greeting);
      this.parts.relays.join(socket, upstream);
    });
    upstream.resume();
  }

  private dial(socket: Socket, exchange: Exchange): Promise<Reply> {
    return whileOpen(socket, exchange, this.parts.route(exchange));
  }
}

/** Waits for a dial, and cancels it if the client leaves. */
async function whileOpen<T>(socket: Socket, exchange: Exchange, dialling: Promise<T>): Promise<T> {
  const cancel = (): void => exchange.cancellation.cancel();
  // A client that half-closes before the tunnel is open has left.
  const closeIfEnded = (): void => void socket.destroy();
  socket.once('close', cancel).once('end', closeIfEnded);
  const dialled = await dialling;
  socket.off('end', closeIfEnded);
  return dialled;
}
