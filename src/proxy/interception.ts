import { isIP, type Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { LeafCertificates } from '../certs/leaf-certificates.js';
import { atMost } from '../common/bounded.js';
import { codeOf, ignore } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { clientKeyOf } from '../http/exchange.js';
import { parseTarget, type Target } from '../http/target.js';
import type { Tunnel } from './read-request.js';

/** What a client says when it does not accept our certificate. */
const DISTRUST = /ALERT_(UNKNOWN_CA|CERTIFICATE_UNKNOWN|BAD_CERTIFICATE)/;

export type OnSecure = (socket: TLSSocket, target: Target) => void;

/** Our side of TLS with clients: poses as the host that they asked for. */
export class Interception {
  private hasWarned = false;
  private readonly distrustful = new LRUCache<string, true>(atMost(LIMITS.fallbacks));

  constructor(
    private readonly leaves: LeafCertificates,
    private readonly lacksHttp2: (target: Target) => boolean,
    private readonly log: Logger,
  ) {}

  /** Whether this client has rejected our certificate for this host. */
  wasRejectedBy(tunnel: Tunnel): boolean {
    return this.distrustful.has(clientKeyOf(tunnel) ?? '');
  }

  /** The socket is wrapped where it is, so no byte takes a second trip through the kernel. */
  terminate(socket: Socket, tunnel: Tunnel, onSecure: OnSecure): void {
    const { target } = tunnel;
    let askedFor = target.name;
    const secure = new TLSSocket(socket, {
      isServer: true,
      secureContext: this.leaves.contextFor(target.name),
      // A browser then talks to the origin as it would by itself, with its own case of names.
      ALPNProtocols: this.lacksHttp2(target) ? ['http/1.1', 'h2'] : ['h2', 'http/1.1'],
      SNICallback: (servername, done) => {
        if (servername !== askedFor) askedFor = parseTarget('https', servername)?.name ?? askedFor;
        done(null, askedFor === target.name ? undefined : this.leaves.contextFor(askedFor));
      },
    });
    const giveUp = (): void => void secure.destroy();
    const timer = setTimeout(giveUp, LIMITS.clientHandshakeMs);
    const onFailure = (error: Error): void => {
      this.noteFailure(error, tunnel);
      secure.destroy();
    };
    // Outside a tls.Server, a failed handshake is only told by this event.
    secure.on('_tlsError', onFailure).on('error', ignore);
    secure.on('end', giveUp).once('close', () => clearTimeout(timer));
    secure.once('secure', () => {
      clearTimeout(timer);
      secure.off('end', giveUp);
      // A tls.Server would clear this, and HTTP/2 waits until it is cleared.
      Object.assign(secure, { secureConnecting: false });
      secure.disableRenegotiation();
      // A client that resolved the name itself still needs the origin to hear it.
      const isNamed = isIP(target.host) && askedFor !== target.name;
      onSecure(secure, isNamed ? { ...target, servername: askedFor } : target);
    });
  }

  private noteFailure(error: Error, tunnel: Tunnel): void {
    const host = tunnel.target.name;
    const code = codeOf(error) ?? '';
    const isDistrust = DISTRUST.test(code);
    if (isDistrust) this.distrustful.set(clientKeyOf(tunnel) ?? '', true);
    if (this.hasWarned || !isDistrust) {
      return this.log.debug({ host, code }, "a client's TLS connection failed");
    }
    this.hasWarned = true;
    this.log.warn({ host, code }, 'a client does not trust the CA; see "shunpike ca --help"');
  }
}
