import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  hash,
  type KeyObject,
  type X509Certificate,
} from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { InputError } from '../common/errors.js';
import { createFileOnce, readUserFile } from '../common/files.js';
import { DAY_MS } from '../common/time.js';
import { readCertificates } from './pem.js';
import { buildAuthority, subjectKeyOf } from './x509.js';

const LIFETIME_DAYS = 3650;

export interface Authority {
  readonly certificatePath: string;
  readonly certificate: X509Certificate;
  /** The certificate and any that follow it in its file. */
  readonly chainPem: string;
  readonly key: KeyObject;
  /** What Chromium's --ignore-certificate-errors-spki-list takes. */
  readonly spki: string;
  /** It was made just now. */
  readonly isNew?: boolean;
}

export interface AuthoritySource {
  readonly caDir: string;
  readonly caCert?: string | undefined;
  readonly caKey?: string | undefined;
}

/** The user's own CA if one is named, else the one in `caDir`, which is made on first use. */
export async function openAuthority({ caDir, caCert, caKey }: AuthoritySource): Promise<Authority> {
  if (caCert && caKey) return load(resolve(caCert), caKey);
  if (caCert || caKey) throw new InputError('--ca-cert and --ca-key go together; give both');

  const certificatePath = resolve(caDir, 'ca.pem');
  const keyPath = resolve(caDir, 'ca.key');
  const isNew = !existsSync(certificatePath);
  if (isNew) {
    await mkdir(caDir, { recursive: true, mode: 0o700 });
    await generate(certificatePath, keyPath);
  }
  return { ...(await load(certificatePath, keyPath)), isNew };
}

export function spkiOf({ publicKey }: X509Certificate): string {
  return hash('sha256', publicKey.export({ type: 'spki', format: 'der' }), 'base64');
}

export function newPrivateKeyPem(): string {
  return generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
    publicKeyEncoding: { type: 'spki', format: 'pem' },
  }).privateKey;
}

/** The certificate is made for whichever key reached the disk, so racing daemons end up with one CA. */
async function generate(certificatePath: string, keyPath: string): Promise<void> {
  await createFileOnce(keyPath, newPrivateKeyPem(), 0o600);
  const key = await readKey(keyPath);
  const now = Date.now();
  const validity = { from: new Date(now - 2 * DAY_MS), to: new Date(now + LIFETIME_DAYS * DAY_MS) };
  const pem = buildAuthority(key, subjectKeyOf(createPublicKey(key)), validity);
  await createFileOnce(certificatePath, pem, 0o644);
}

async function load(certificatePath: string, keyPath: string): Promise<Authority> {
  const chain = await readCertificates(certificatePath);
  const [certificate] = chain;
  const key = await readKey(keyPath);
  const problem = problemWith(certificate, key, keyPath);
  if (problem) throw new InputError(`the CA certificate ${certificatePath} ${problem}`);
  const spki = spkiOf(certificate);
  return { certificatePath, certificate, chainPem: chain.join(''), key, spki };
}

function problemWith(certificate: X509Certificate, key: KeyObject, keyPath: string): string {
  const { validFrom, validTo } = certificate;
  if (!certificate.ca) return 'may not sign others: it needs basicConstraints CA:TRUE';
  if (!certificate.checkPrivateKey(key)) return `does not belong to the key ${keyPath}`;
  if (Date.parse(validFrom) > Date.now()) return `is not valid before ${validFrom}`;
  if (Date.parse(validTo) < Date.now()) {
    return `expired on ${validTo}; replace it, or delete a generated one to get a new one`;
  }
  return '';
}

async function readKey(path: string): Promise<KeyObject> {
  const pem = await readUserFile(path);
  if (pem.includes('ENCRYPTED')) {
    throw new InputError(`${path}: the key has a passphrase; remove it with "openssl pkey"`);
  }
  let key: KeyObject;
  try {
    key = createPrivateKey(pem);
  } catch {
    throw new InputError(`${path}: holds no PEM private key (PKCS#1, SEC1 or PKCS#8)`);
  }
  if (key.asymmetricKeyType !== 'rsa' && key.asymmetricKeyType !== 'ec') {
    throw new InputError(`${path}: browsers accept only RSA and EC keys in a CA`);
  }
  return key;
}
