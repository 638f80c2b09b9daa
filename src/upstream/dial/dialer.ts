import { once } from 'node:events';
import { connect, type Socket, type TcpNetConnectOpts } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import type { Cancellation } from '../../common/cancellation.js';
import { speaksHttp, type EndProxy } from '../../common/end-proxy.js';
import { codeOf } from '../../common/errors.js';
import type { Exchange } from '../../http/exchange.js';
import type { Meter, OpenMeter } from '../../http/metering.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Lease } from '../sockets/lease.js';
import type { Sockets } from '../sockets/sockets.js';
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
  readonly lease: Lease;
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
const FORWARDED_ORIGINS = { ...atMost(10_000), ttl: 10 * 60_000 };

/** One call of `open`, which may take several dials. */
interface Opening {
  readonly use: Exchange['kind'];
  readonly cancellation: Cancellation;
  /** When its time began to run. A wait for a socket moves it on. */
  startedAt: number;
}

/** Opens connections: TCP, then the end proxy's tunnel, then TLS, all within one deadline. */
export class Dialer {
  private readonly spares = new Spares();

  /** The plain-HTTP origins to which a hop has refused a tunnel. */
  private readonly forwardedOrigins = new LRUCache<string, true>(FORWARDED_ORIGINS);

  constructor(
    private readonly parts: DialerParts,
    private readonly sockets: Sockets,
  ) {}

  open(
    destination: Destination,
    use: Exchange['kind'],
    cancellation: Cancellation,
  ): Promise<DialedSocket> {
    const opening = { use, cancellation, startedAt: performance.now() };
    return this.sockets.makingRoomFor(destination, cancellation, (asked) =>
      asked.prefersTunnel && use === 'request'
        ? this.tunnelOrForward(asked, opening)
        : this.overSpareOrNew(asked, opening),
    );
  }

  close(): void {
    this.spares.close();
  }

  private async tunnelOrForward(destination: Destination, opening: Opening): Promise<DialedSocket> {
    const key = `${destination.attribution.route}\n${destination.target.origin}`;
    if (!this.forwardedOrigins.has(key)) {
      try {
        return await this.overSpareOrNew(destination, opening);
      } catch (error) {
        if (!ProxyError.from(error).details.mayForwardInstead) throw error;
        this.forwardedOrigins.set(key, true);
      }
    }
    return this.overNew({ ...destination, prefersTunnel: false }, opening);
  }

  private async overSpareOrNew(destination: Destination, opening: Opening): Promise<DialedSocket> {
    const { proxy, attribution } = destination;
    // A forwarded request could not be repeated if its connection proved stale.
    const spare =
      proxy && !isForwarded(destination, opening.use) && this.spares.take(attribution.route, proxy);
    if (!spare) return this.overNew(destination, opening);
    spare.lease.state = 'dialling';
    spare.lease.holder = undefined;
    try {
      const dial = new Dial(destination, () => spare.meter, opening.startedAt);
      return await this.run(dial, spare.lease, opening.cancellation, () =>
        this.dialed(dial, spare.lease, opening.use, spare),
      );
    } catch (error) {
      const isStale = showsStaleness(error);
      if (isStale || ProxyError.from(error).kind === 'connect-timeout')
        this.spares.closeFor(attribution.route, proxy);
      if (!isStale || destination.isSpent?.()) throw error;
      return this.overNew(destination, opening);
    }
  }

  private async overNew(destination: Destination, opening: Opening): Promise<DialedSocket> {
    const { use, cancellation } = opening;
    const queuedAt = performance.now();
    const lease = await this.sockets.acquire(destination, cancellation);
    opening.startedAt += performance.now() - queuedAt;
    const dial = new Dial(destination, this.meterFor(lease), opening.startedAt);
    return this.run(dial, lease, cancellation, () => this.dialed(dial, lease, use));
  }

  private async run<T>(
    dial: Dial,
    lease: Lease,
    cancellation: Cancellation,
    steps: () => Promise<T>,
  ): Promise<T> {
    try {
      return await dial.run(steps, this.timeoutFor(dial.destination), cancellation);
    } catch (error) {
      lease.release();
      throw error;
    }
  }

  /** The socket that is billed is also the one that is counted. */
  private meterFor(lease: Lease): OpenMeter {
    return (socket, opener) => {
      lease.endWith(socket);
      return this.parts.openMeter(socket, opener);
    };
  }

  private timeoutFor({ timeoutMs }: Destination): number {
    return timeoutMs ?? this.parts.connectTimeoutMs;
  }

  private async dialed(
    dial: Dial,
    lease: Lease,
    use: Exchange['kind'],
    spare?: Spare,
  ): Promise<DialedSocket> {
    const { target, proxy, requiresHttp1 } = dial.destination;
    if (proxy && isForwarded(dial.destination, use)) {
      const socket = await this.reachHttpProxy(dial, proxy);
      this.sockets.noteOpen(dial.destination, lease, { isTunnel: false });
      return { socket, meter: dial.meter, lease, isHttp2: false, forwardingProxy: proxy };
    }

    const socket = proxy
      ? await (spare ? this.tunnelOver(spare, dial, proxy) : this.tunnel(dial, proxy))
      : await openTcp(dial, this.parts.guard.toOrigin(target.host, target.port));
    this.sockets.noteOpen(dial.destination, lease, { isTunnel: true });
    if (proxy) this.replenishSpares(dial, proxy);
    if (target.scheme === 'http' || use === 'tunnel') {
      return { socket, meter: dial.meter, lease, isHttp2: false };
    }

    const alpn = use === 'upgrade' || requiresHttp1 ? ['http/1.1'] : ['h2', 'http/1.1'];
    const secure = await this.parts.tls.secureOrigin(dial, socket, alpn);
    return { socket: secure, meter: dial.meter, lease, isHttp2: secure.alpnProtocol === 'h2' };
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
    const hop = this.sockets.of(destination);
    const limits = { max: spareConnections, room: hop.roomForSpares(destination) };
    this.spares.replenish(destination.attribution.route, proxy, limits, (holder, cancellation) => {
      const lease = hop.add('spare', proxy);
      lease.holder = holder;
      const dial = new Dial(destination, this.meterFor(lease));
      return this.run(dial, lease, cancellation, () =>
        this.openSpare(dial, proxy, { lease, lastTunnelMs }),
      );
    });
  }

  private async openSpare(
    dial: Dial,
    proxy: EndProxy,
    known: Pick<Spare, 'lease' | 'lastTunnelMs'>,
  ): Promise<Spare> {
    const tcp = await openTcp(dial, this.parts.guard.toEndProxy(proxy.host, proxy.port));
    const opened = { ...known, tcp, meter: dial.meter };
    if (speaksHttp(proxy)) return { ...opened, socket: await this.secureIfHttps(dial, proxy, tcp) };
    return { ...opened, socket: tcp, greetingAnswer: await dial.step(greetSocks(proxy, tcp)) };
  }
}

/** A plain-HTTP request goes to an HTTP end proxy as it is, with no tunnel. */
function isForwarded(destination: Destination, use: Exchange['kind']): boolean {
  return use === 'request' && mayBeForwarded(destination) && !destination.prefersTunnel;
}

export function mayBeForwarded({ proxy, target }: Pick<Destination, 'proxy' | 'target'>): boolean {
  return proxy !== undefined && speaksHttp(proxy) && target.scheme === 'http';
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
