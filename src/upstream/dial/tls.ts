import { constants } from 'node:crypto';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import {
  connect,
  createSecureContext,
  type ConnectionOptions,
  type SecureContext,
  type TLSSocket,
} from 'node:tls';
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import { withoutTrailingDot } from '../../common/addresses.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { HOUR_MS } from '../../common/time.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Dial } from './dial.js';
import { loadFingerprint, type Fingerprint, type FingerprintName } from './fingerprint.js';

export interface TlsSettings {
  readonly fingerprint: FingerprintName;
  /** PEM certificates to trust beside Node's own. */
  readonly extraRoots: readonly string[];
  readonly insecure: boolean;
  /** The DER public key of our own leaves. Meeting it upstream means that we dialled ourselves. */
  readonly ownLeafKey: Buffer;
}

interface NativeContext {
  addCACert(pem: string): void;
  setOptions(options: number): void;
}

const MAX_TICKETS = 2_000;
const TICKET_TTL_MS = HOUR_MS;

const MISSING_ISSUER = [
  'UNABLE_TO_GET_ISSUER_CERT',
  'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
  'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
];
const UNKNOWN_ISSUER = 'is not signed by a trusted CA, or lacks its intermediate';
const CERTIFICATE_FAULTS: Record<string, string> = {
  CERT_HAS_EXPIRED: 'has expired',
  CERT_NOT_YET_VALID: 'is not valid yet',
  ERR_TLS_CERT_ALTNAME_INVALID: 'is for another name',
  DEPTH_ZERO_SELF_SIGNED_CERT: UNKNOWN_ISSUER,
  SELF_SIGNED_CERT_IN_CHAIN: UNKNOWN_ISSUER,
  UNABLE_TO_GET_ISSUER_CERT: UNKNOWN_ISSUER,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNKNOWN_ISSUER,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNKNOWN_ISSUER,
};

/** Our side of TLS with origins and with HTTPS end proxies. */
export class TlsClient {
  private readonly tickets = new LRUCache<string, Buffer>({
    ...atMost(MAX_TICKETS),
    ttl: TICKET_TTL_MS,
  });

  private constructor(
    readonly fingerprint: Fingerprint,
    private readonly endProxyContext: SecureContext,
    private readonly settings: TlsSettings,
  ) {}

  static async create(settings: TlsSettings): Promise<TlsClient> {
    const { extraRoots } = settings;
    const fingerprint = await loadFingerprint(settings.fingerprint, (secure, intermediates) => {
      // Browsers talk to origins that lack RFC 5746.
      (secure.context as NativeContext).setOptions(constants.SSL_OP_LEGACY_SERVER_CONNECT);
      return withCertificates(secure, [...extraRoots, ...intermediates]);
    });
    return new TlsClient(
      fingerprint,
      withCertificates(createSecureContext(), extraRoots),
      settings,
    );
  }

  /** An end proxy gets our credentials, so its certificate is always checked. */
  endProxyOptions({ host }: EndProxy, socket: Socket): ConnectionOptions & { socket: Socket } {
    const secureContext = this.endProxyContext;
    return {
      ...namesFor(host),
      socket,
      secureContext,
      ALPNProtocols: ['http/1.1'],
      rejectUnauthorized: true,
    };
  }

  async secureOrigin(dial: Dial, socket: Socket, alpn: string[]): Promise<TLSSocket> {
    const { target, key, intermediates = [] } = dial.destination;
    dial.stage = 'origin';
    const secure = connect({
      ...this.fingerprint.tlsOptions(alpn, intermediates),
      ...namesFor(target.servername ?? target.host),
      socket,
      session: this.tickets.get(key),
      // Checked below, before a byte is sent, so that a loop can be told from a bad certificate.
      rejectUnauthorized: false,
    });
    // A ticket that fails the handshake must not be offered again.
    this.tickets.delete(key);
    let isVerified = false;
    let ticket: Buffer | undefined;
    secure.on('session', (session: Buffer) => {
      ticket = session;
      if (isVerified) this.tickets.set(key, session);
    });

    await dial.step(once(dial.own(secure), 'secureConnect'));
    this.verify(dial, secure);
    isVerified = true;
    ticket ??= secure.getProtocol() === 'TLSv1.3' ? undefined : secure.getSession();
    if (ticket) this.tickets.set(key, ticket);
    return secure;
  }

  private verify(dial: Dial, secure: TLSSocket): void {
    const { proxy } = dial.destination;
    const code = String(secure.authorizationError);
    // First, as `getPeerX509Certificate` takes the leaf out of the connection's chain.
    const issuerUrl = MISSING_ISSUER.includes(code) ? missingIssuerUrl(secure) : undefined;
    if (proxy && secure.getPeerX509Certificate()?.raw.includes(this.settings.ownLeafKey)) {
      throw new ProxyError('loop', 'the end proxy leads back to this daemon, which makes a loop');
    }
    if (secure.authorized || this.settings.insecure) return;
    throw certificateFailure(dial, code, issuerUrl);
  }
}

/** The `ca` option would replace Node's roots, and parse them all again for each context. */
function withCertificates(secure: SecureContext, certificates: readonly string[]): SecureContext {
  for (const pem of certificates) (secure.context as NativeContext).addCACert(pem);
  return secure;
}

function missingIssuerUrl(secure: TLSSocket): string | undefined {
  const chain = new Set([secure.getPeerCertificate(true)]);
  for (const { issuerCertificate } of chain) if (issuerCertificate) chain.add(issuerCertificate);
  return [...chain].at(-1)?.infoAccess?.['CA Issuers - URI']?.find((url) => /^http:/i.test(url));
}

export function isCertificateFault(code: string): boolean {
  return Object.hasOwn(CERTIFICATE_FAULTS, code);
}

export function certificateFailure(dial: Dial, code: string, issuerUrl?: string): ProxyError {
  const fault = CERTIFICATE_FAULTS[code] ?? 'is not valid';
  const remedies = [
    fault === UNKNOWN_ISSUER ? '; --upstream-ca trusts a further CA' : '',
    dial.stage === 'origin' ? '; --insecure-upstream skips the check' : '',
  ];
  return dial.failure(
    'certificate',
    `has a certificate that ${fault} (${code})${remedies.join('')}`,
    { issuerUrl },
  );
}

/** RFC 6066 section 3: SNI holds neither an IP address nor a trailing dot. */
function namesFor(host: string): ConnectionOptions {
  return isIP(host) ? { host } : { host, servername: withoutTrailingDot(host) };
}
