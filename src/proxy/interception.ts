import { isIP, type Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Logger } from 'pino';
import type { LeafCertificates } from '../certs/leaf-certificates.js';
import { codeOf, ignore } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { parseTarget, type Target } from '../http/target.js';

/** What a client says when it does not accept our certificate. */
const DISTRUST = /ALERT_(UNKNOWN_CA|CERTIFICATE_UNKNOWN|BAD_CERTIFICATE)/;

export type OnSecure = (socket: TLSSocket, target: Target) => void;

/** Our side of TLS with clients: poses as the host that they asked for. */
export class Interception {
  private hasWarned = false;

  constructor(
    private readonly leaves: LeafCertificates,
    private readonly lacksHttp2: (target: Target) => boolean,
    private readonly log: Logger,
  ) {}

  /** The socket is wrapped where it is, so no byte takes a second trip through the kernel. */
  terminate(socket: Socket, target: Target, onSecure: OnSecure): void {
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
      this.noteFailure(error, target);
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

  private noteFailure(error: Error, { name: host }: Target): void {
    const code = codeOf(error) ?? '';
    if (this.hasWarned || !DISTRUST.test(code)) {
      return this.log.debug({ host, code }, "a client's TLS connection failed");
    }
    this.hasWarned = true;
    this.log.warn({ host, code }, 'a client does not trust the CA; see "shunpike ca --help"');
  }
}
