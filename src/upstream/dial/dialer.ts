import { once } from 'node:events';
import { connect, type Socket, type TcpNetConnectOpts } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Cancellation } from '../../common/cancellation.js';
import { speaksHttp, type EndProxy } from '../../common/end-proxy.js';
import { codeOf } from '../../common/errors.js';
import type { Exchange } from '../../http/exchange.js';
import type { Meter, OpenMeter } from '../../http/metering.js';
import { connectTunnel, connectTunnelOver } from './connect-tunnel.js';
import { Dial, type Destination } from './dial.js';
import type { AddressGuard } from './guard.js';
import { socksHostFor, socksTunnel } from './socks-tunnel.js';
import { certificateFailure, isCertificateFault, type TlsClient } from './tls.js';

/** An open connection on which no request has been sent. */
export interface DialedSocket {
  readonly socket: Socket;
  readonly meter: Meter;
  readonly isHttp2: boolean;
  /** Set when the socket ends at an HTTP end proxy, which takes requests in absolute form. */
  readonly forwardingProxy?: EndProxy;
}

/** Opens connections: TCP, then the end proxy's tunnel, then TLS, all within one deadline. */
export class Dialer {
  constructor(
    private readonly guard: AddressGuard,
    private readonly tls: TlsClient,
    private readonly openMeter: OpenMeter,
    private readonly timeoutMs: number,
  ) {}

  open(
    destination: Destination,
    use: Exchange['kind'],
    cancellation: Cancellation,
  ): Promise<DialedSocket> {
    const dial = new Dial(destination, this.openMeter);
    return dial.run(() => this.dialed(dial, use), this.timeoutFor(destination), cancellation);
  }

  private timeoutFor({ timeoutMs }: Destination): number {
    return timeoutMs ?? this.timeoutMs;
  }

  private async dialed(dial: Dial, use: Exchange['kind']): Promise<DialedSocket> {
    const { target, proxy, requiresHttp1 } = dial.destination;
    if (proxy && speaksHttp(proxy) && target.scheme === 'http' && use === 'request') {
      const socket = await this.reachHttpProxy(dial, proxy);
      return { socket, meter: dial.meter, isHttp2: false, forwardingProxy: proxy };
    }

    const socket = proxy
      ? await this.tunnel(dial, proxy)
      : await openTcp(dial, this.guard.toOrigin(target.host, target.port));
    if (target.scheme === 'http' || use === 'tunnel') {
      return { socket, meter: dial.meter, isHttp2: false };
    }

    const alpn = use === 'upgrade' || requiresHttp1 ? ['http/1.1'] : ['h2', 'http/1.1'];
    const secure = await this.tls.secureOrigin(dial, socket, alpn);
    return { socket: secure, meter: dial.meter, isHttp2: secure.alpnProtocol === 'h2' };
  }

  private async reachHttpProxy(dial: Dial, proxy: EndProxy): Promise<Socket> {
    const socket = await openTcp(dial, this.guard.toEndProxy(proxy.host, proxy.port));
    if (proxy.protocol === 'http') return socket;
    const secure = connectTls(this.tls.endProxyOptions(proxy, socket));
    await dial.step(namingCertificateFaults(dial, once(secure, 'secureConnect')));
    return dial.own(secure);
  }

  private async tunnel(dial: Dial, proxy: EndProxy): Promise<Socket> {
    const options = this.guard.toEndProxy(proxy.host, proxy.port);
    if (proxy.protocol === 'http') return connectTunnel(dial, proxy, options);
    if (proxy.protocol === 'https') {
      return connectTunnelOver(dial, proxy, await this.reachHttpProxy(dial, proxy));
    }
    const host = await dial.step(socksHostFor(proxy, dial.destination.target.host));
    const socket = await openTcp(dial, options);
    return socksTunnel(dial, proxy, { socket, host, timeoutMs: this.timeoutFor(dial.destination) });
  }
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
