import { once } from 'node:events';
import { connect, type Socket, type TcpNetConnectOpts } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Cancellation } from '../../common/cancellation.js';
import { speaksHttp, type EndProxy } from '../../common/end-proxy.js';
import { codeOf } from '../../common/errors.js';
import type { Exchange } from '../../http/exchange.js';
import type { Meter, OpenMeter } from '../../http/metering.js';
import { ProxyError } from '../../http/proxy-error.js';
import { connectTunnel, connectTunnelOver } from './connect-tunnel.js';
import { Dial, type Destination } from './dial.js';
import type { AddressGuard } from './guard.js';
import { greetSocks, socksHostFor, socksTunnel } from './socks-tunnel.js';
import { Spares, type Spare } from './spares.js';
import { certificateFailure, isCertificateFault, type TlsClient } from './tls.js';

/** An open connection on which no request has been sent. */
export interface DialedSocket {
  readonly socket: Socket;
  readonly meter: Meter;
  readonly isHttp2: boolean;
  /** Set when the socket ends at an HTTP end proxy, which takes requests in absolute form. */
  readonly forwardingProxy?: EndProxy;
}

export interface DialerParts {
  readonly guard: AddressGuard;
  readonly tls: TlsClient;
  readonly openMeter: OpenMeter;
  readonly connectTimeoutMs: number;
  /** For each end proxy in use, unless its route says otherwise. */
  readonly spareConnections: number;
}

/** A silent spare is taken for dead only once both have passed, since its exit may be a slow one. */
const SPARE_SILENCE = { partOfTimeout: 1 / 3, timesLastTunnel: 4 };

/** Opens connections: TCP, then the end proxy's tunnel, then TLS, all within one deadline. */
export class Dialer {
  private readonly spares = new Spares();

  constructor(private readonly parts: DialerParts) {}

  async open(
    destination: Destination,
    use: Exchange['kind'],
    cancellation: Cancellation,
  ): Promise<DialedSocket> {
    const { proxy } = destination;
    const startedAt = performance.now();
    const attempt = (spare?: Spare): Promise<DialedSocket> => {
      const dial = new Dial(
        destination,
        spare ? () => spare.meter : this.parts.openMeter,
        startedAt,
      );
      return dial.run(
        () => this.dialed(dial, use, spare),
        this.timeoutFor(destination),
        cancellation,
      );
    };
    // A forwarded request could not be repeated if its connection proved stale.
    const spare = proxy && !isForwarded(destination, use) && this.spares.take(proxy);
    if (!spare) return attempt();
    try {
      return await attempt(spare);
    } catch (error) {
      const isStale = showsStaleness(error);
      if (isStale || ProxyError.from(error).kind === 'connect-timeout') this.spares.closeFor(proxy);
      if (!isStale || destination.isSpent?.()) throw error;
      return attempt();
    }
  }

  close(): void {
    this.spares.close();
  }

  private timeoutFor({ timeoutMs }: Destination): number {
    return timeoutMs ?? this.parts.connectTimeoutMs;
  }

  private async dialed(dial: Dial, use: Exchange['kind'], spare?: Spare): Promise<DialedSocket> {
    const { target, proxy, requiresHttp1 } = dial.destination;
    if (proxy && isForwarded(dial.destination, use)) {
      const socket = await this.reachHttpProxy(dial, proxy);
      return { socket, meter: dial.meter, isHttp2: false, forwardingProxy: proxy };
    }

    const socket = proxy
      ? await (spare ? this.tunnelOver(spare, dial, proxy) : this.tunnel(dial, proxy))
      : await openTcp(dial, this.parts.guard.toOrigin(target.host, target.port));
    if (proxy) this.replenishSpares(dial, proxy);
    if (target.scheme === 'http' || use === 'tunnel') {
      return { socket, meter: dial.meter, isHttp2: false };
    }

    const alpn = use === 'upgrade' || requiresHttp1 ? ['http/1.1'] : ['h2', 'http/1.1'];
    const secure = await this.parts.tls.secureOrigin(dial, socket, alpn);
    return { socket: secure, meter: dial.meter, isHttp2: secure.alpnProtocol === 'h2' };
  }

  private async reachHttpProxy(dial: Dial, proxy: EndProxy): Promise<Socket> {
    const socket = await openTcp(dial, this.parts.guard.toEndProxy(proxy.host, proxy.port));
    return this.secureIfHttps(dial, proxy, socket);
  }

  private async secureIfHttps(dial: Dial, proxy: EndProxy, socket: Socket): Promise<Socket> {
    if (proxy.protocol === 'http') return socket;
    const secure = connectTls(this.parts.tls.endProxyOptions(proxy, socket));
    await dial.step(namingCertificateFaults(dial, once(secure, 'secureConnect')));
    return dial.own(secure);
  }

  private async tunnel(dial: Dial, proxy: EndProxy): Promise<Socket> {
    const options = this.parts.guard.toEndProxy(proxy.host, proxy.port);
    if (proxy.protocol === 'http') return connectTunnel(dial, proxy, options);
    if (proxy.protocol === 'https') {
      return connectTunnelOver(dial, proxy, await this.reachHttpProxy(dial, proxy));
    }
    const host = await dial.step(socksHostFor(proxy, dial.destination.target.host));
    const socket = await openTcp(dial, options);
    return socksTunnel(dial, proxy, { socket, host, timeoutMs: this.timeoutFor(dial.destination) });
  }

  private async tunnelOver(spare: Spare, dial: Dial, proxy: EndProxy): Promise<Socket> {
    const { tcp, socket, greetingAnswer } = spare;
    for (const layer of new Set([tcp, socket])) dial.own(layer);
    // From here on, its bytes count for this attempt.
    dial.meter.note(dial.destination.attribution, 0);
    const timeoutMs = this.timeoutFor(dial.destination);
    const timer = setTimeout(
      () => socket.destroy(),
      Math.max(
        timeoutMs * SPARE_SILENCE.partOfTimeout,
        spare.lastTunnelMs * SPARE_SILENCE.timesLastTunnel,
      ),
    );
    try {
      if (speaksHttp(proxy)) return await connectTunnelOver(dial, proxy, socket, { wasIdle: true });
      const host = await dial.step(socksHostFor(proxy, dial.destination.target.host));
      return await socksTunnel(dial, proxy, { socket, host, timeoutMs, greetingAnswer });
    } finally {
      clearTimeout(timer);
    }
  }

  private replenishSpares({ destination, startedAt }: Dial, proxy: EndProxy): void {
    const lastTunnelMs = performance.now() - startedAt;
    const { spareConnections = this.parts.spareConnections } = destination;
    this.spares.replenish(proxy, spareConnections, (cancellation) => {
      const dial = new Dial(destination, this.parts.openMeter);
      return dial.run(
        () => this.openSpare(dial, proxy, lastTunnelMs),
        this.timeoutFor(destination),
        cancellation,
      );
    });
  }

  private async openSpare(dial: Dial, proxy: EndProxy, lastTunnelMs: number): Promise<Spare> {
    const tcp = await openTcp(dial, this.parts.guard.toEndProxy(proxy.host, proxy.port));
    const opened = { tcp, meter: dial.meter, lastTunnelMs };
    if (speaksHttp(proxy)) return { ...opened, socket: await this.secureIfHttps(dial, proxy, tcp) };
    return { ...opened, socket: tcp, greetingAnswer: await dial.step(greetSocks(proxy, tcp)) };
  }
}

/** A plain-HTTP request goes to an HTTP end proxy as it is, with no tunnel. */
function isForwarded({ proxy, target }: Destination, use: Exchange['kind']): boolean {
  return proxy !== undefined && speaksHttp(proxy) && target.scheme === 'http' && use === 'request';
}

/** The connection broke before the end proxy had answered. */
function showsStaleness(error: unknown): boolean {
  const { kind, details } = ProxyError.from(error);
  return details.stage !== 'origin' && (kind === 'terminated' || kind === 'unreachable');
}

async function openTcp(dial: Dial, options: TcpNetConnectOpts): Promise<Socket> {
  const socket = dial.own(connect(options));
  await dial.step(once(socket, 'connect'));
  return socket;
}

async function namingCertificateFaults<T>(dial: Dial, handshake: Promise<T>): Promise<T> {
  try {
    return await handshake;
  } catch (error) {
    const code = codeOf(error) ?? '';
    if (!isCertificateFault(code)) throw error;
    throw certificateFailure(dial, code);
  }
}
