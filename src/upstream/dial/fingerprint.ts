// How our handshakes look to origins. The values are those of Chromium 156.
import { constants } from 'node:crypto';
import type { Settings } from 'node:http2';
import { createSecureContext, type ConnectionOptions, type SecureContext } from 'node:tls';
import { MiB } from '../../common/limits.js';

export const FINGERPRINTS = ['chrome', 'node'] as const;
export type FingerprintName = (typeof FINGERPRINTS)[number];

export interface Fingerprint {
  /** How close it comes, for the log. */
  readonly fidelity: 'exact' | 'close' | 'tuned' | 'stock';
  tlsOptions(alpn: string[], intermediates: readonly string[]): ConnectionOptions;
  readonly http2Settings: Settings;
  readonly http2Window: number | undefined;
}

/** Each cipher suite by its number and by OpenSSL's name, in the order offered. */
const CIPHERS = new Map([
  [0x1301, 'TLS_AES_128_GCM_SHA256'],
  [0x1302, 'TLS_AES_256_GCM_SHA384'],
  [0x1303, 'TLS_CHACHA20_POLY1305_SHA256'],
  [0xc02b, 'ECDHE-ECDSA-AES128-GCM-SHA256'],
  [0xc02f, 'ECDHE-RSA-AES128-GCM-SHA256'],
  [0xc02c, 'ECDHE-ECDSA-AES256-GCM-SHA384'],
  [0xc030, 'ECDHE-RSA-AES256-GCM-SHA384'],
  [0xcca9, 'ECDHE-ECDSA-CHACHA20-POLY1305'],
  [0xcca8, 'ECDHE-RSA-CHACHA20-POLY1305'],
  [0xc013, 'ECDHE-RSA-AES128-SHA'],
  [0xc014, 'ECDHE-RSA-AES256-SHA'],
  [0x009c, 'AES128-GCM-SHA256'],
  [0x009d, 'AES256-GCM-SHA384'],
  [0x002f, 'AES128-SHA'],
  [0x0035, 'AES256-SHA'],
]);

const SIGNATURES = new Map([
  [0x0403, 'ecdsa_secp256r1_sha256'],
  [0x0804, 'rsa_pss_rsae_sha256'],
  [0x0401, 'rsa_pkcs1_sha256'],
  [0x0503, 'ecdsa_secp384r1_sha384'],
  [0x0805, 'rsa_pss_rsae_sha384'],
  [0x0501, 'rsa_pkcs1_sha384'],
  [0x0806, 'rsa_pss_rsae_sha512'],
  [0x0601, 'rsa_pkcs1_sha512'],
]);

const ML_DSA_SIGNATURES = [0x0904, 0x0905, 0x0906];
const GROUPS = [0x11ec, 0x001d, 0x0017, 0x0018];
const EXTENSIONS = [0, 5, 10, 11, 13, 16, 18, 23, 27, 35, 43, 45, 51, 17613, 65037, 65281];
/** This extension is always sent, though with OpenSSL's own content, which JA4 does not see. */
const POINT_FORMATS = 11;
const EMPTY_TRUST_ANCHORS = { type: 51764, data: Buffer.alloc(2) };

const CHROME_HTTP2 = {
  http2Settings: {
    headerTableSize: 65_536,
    enablePush: false,
    initialWindowSize: 6 * MiB,
    maxHeaderListSize: 262_144,
  },
  http2Window: 15 * MiB,
};

/** The part of tls-impersonate that we use. It is optional, so its own types may be absent. */
interface Impersonator {
  isSupported(): boolean;
  impersonate(hello: object): {
    tlsOptions: ConnectionOptions & { secureContext: SecureContext };
    unsupported: { kind: string; id: number }[];
  };
}

/** Makes a new context ready for origins, with the user's roots and these further certificates. */
type Prepare = (context: SecureContext, intermediates: readonly string[]) => SecureContext;

export async function loadFingerprint(
  name: FingerprintName,
  prepare: Prepare,
): Promise<Fingerprint> {
  if (name === 'node') {
    const contextWith = sharedUnlessExtended(createSecureContext, prepare);
    return {
      fidelity: 'stock',
      tlsOptions: (ALPNProtocols, intermediates) => ({
        secureContext: contextWith(intermediates),
        ALPNProtocols,
      }),
      http2Settings: { enablePush: false },
      http2Window: undefined,
    };
  }
  const impersonator = await loadImpersonator();
  if (impersonator) {
    const tlsOptions: Fingerprint['tlsOptions'] = (alpn, intermediates) => {
      // Its contexts cannot be shared between connections.
      const options = impersonator.impersonate(chromeHello(alpn)).tlsOptions;
      return { ...options, secureContext: prepare(options.secureContext, intermediates) };
    };
    // A Node that is linked to the system's OpenSSL may lack certificate compression.
    const { unsupported } = impersonator.impersonate(chromeHello(['h2']));
    const isExact = unsupported.every(
      ({ kind, id }) => kind === 'extension' && id === POINT_FORMATS,
    );
    return { fidelity: isExact ? 'exact' : 'close', tlsOptions, ...CHROME_HTTP2 };
  }
  const contextWith = sharedUnlessExtended(tunedContext, prepare);
  return {
    fidelity: 'tuned',
    tlsOptions: (ALPNProtocols, intermediates) => ({
      secureContext: contextWith(intermediates),
      ALPNProtocols,
      requestOCSP: true,
    }),
    ...CHROME_HTTP2,
  };
}

function sharedUnlessExtended(
  create: () => SecureContext,
  prepare: Prepare,
): (intermediates: readonly string[]) => SecureContext {
  const shared = prepare(create(), []);
  return (intermediates) => (intermediates.length > 0 ? prepare(create(), intermediates) : shared);
}

async function loadImpersonator(): Promise<Impersonator | undefined> {
  const optionalPackage = 'tls-impersonate';
  try {
    const impersonator = (await import(optionalPackage)) as Impersonator;
    return impersonator.isSupported() ? impersonator : undefined;
  } catch {
    return undefined;
  }
}

function chromeHello(alpnProtocols: string[]): object {
  return {
    cipherSuites: [...CIPHERS.keys()],
    extensions: [...EXTENSIONS.map((type) => ({ type })), EMPTY_TRUST_ANCHORS],
    supportedGroups: GROUPS,
    signatureAlgorithms: [...ML_DSA_SIGNATURES, ...SIGNATURES.keys()],
    alpnProtocols,
  };
}

function tunedContext(): SecureContext {
  return createSecureContext({
    ciphers: [...CIPHERS.values()].join(':'),
    sigalgs: [...SIGNATURES.values()].join(':'),
    ecdhCurve: 'X25519:P-256:P-384',
    secureOptions: (constants as Record<string, unknown>).SSL_OP_NO_ENCRYPT_THEN_MAC as number,
  });
}
