// Certificates for test servers, made by OpenSSL so that they owe nothing to the code under test.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { tempDir } from './cleanup.js';

/** Any name under site.localhost reaches the test origins, as *.localhost always means loopback. */
const LOOPBACK_NAMES = [
  'DNS:localhost',
  'DNS:site.localhost',
  'DNS:*.site.localhost',
  'DNS:*.site.test',
  'IP:127.0.0.1',
  'IP:::1',
];

/** Returns PEM `{ cert, key }`. With no issuer it is self-signed; with 0 `days` it has expired. */
export function makeCertificate({ issuer, names = LOOPBACK_NAMES, isCa = false, days = 30 } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'shunpike-pki-'));
  const openssl = (...args) => execFileSync('openssl', args, { cwd: dir, stdio: 'pipe' });
  try {
    const extensions = isCa
      ? ['basicConstraints=critical,CA:TRUE', 'keyUsage=critical,keyCertSign,cRLSign']
      : [`subjectAltName=${names.join(',')}`];
    writeFileSync(join(dir, 'extensions'), extensions.join('\n'));
    writeFileSync(join(dir, 'issuer'), issuer ? issuer.cert + issuer.key : '');
    const subject = `/CN=Test ${isCa ? 'CA' : 'server'} ${dir.slice(-6)}`;
    const newKey = [
      '-newkey',
      'ec',
      '-pkeyopt',
      'ec_paramgen_curve:P-256',
      '-nodes',
      '-keyout',
      'key',
    ];
    openssl('req', '-new', ...newKey, '-subj', subject, '-out', 'request');
    const signer = issuer ? ['-CA', 'issuer', '-CAcreateserial'] : ['-signkey', 'key'];
    const terms = ['-days', String(days), '-extfile', 'extensions'];
    const cert = openssl('x509', '-req', '-in', 'request', ...signer, ...terms).toString();
    // Newer OpenSSL refuses a negative lifetime, so the certificate's one second has to pass.
    if (days === 0) execFileSync('sleep', ['1']);
    return { cert, key: readFileSync(join(dir, 'key'), 'utf8') };
  } finally {
    rmSync(dir, { recursive: true });
  }
}

let shared;

/** The CA that test daemons trust upstream, and the certificate that test servers show. */
export function testPki() {
  if (!shared) {
    const ca = makeCertificate({ isCa: true });
    shared = { ca, server: makeCertificate({ issuer: ca }) };
  }
  return shared;
}

export function writeTemp(name, content) {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

export function testCaFile() {
  return writeTemp('test-ca.pem', testPki().ca.cert);
}
