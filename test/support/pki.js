// Certificates for test servers, made by a library that shares nothing with the code under test.
import 'reflect-metadata';
import { createPrivateKey, KeyObject, randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import * as x509 from '@peculiar/x509';
import { tempDir } from './cleanup.js';

const DAY_MS = 86_400_000;
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/** Any name under site.localhost reaches the test origins, as *.localhost always means loopback. */
const LOOPBACK_NAMES = [
  'localhost',
  'site.localhost',
  '*.site.localhost',
  '*.site.test',
  '127.0.0.1',
  '::1',
];

/** Resolves to PEM `{ cert, key }`. With no issuer it is self-signed; with 0 `days` it has expired. */
export async function makeCertificate(terms = {}) {
  const { issuer, names = LOOPBACK_NAMES, isCa = false, days = 30, issuerUrl } = terms;
  const access = issuerUrl ? [new x509.AuthorityInfoAccessExtension({ caIssuers: issuerUrl })] : [];
  const { publicKey, privateKey } = await crypto.subtle.generateKey(ALGORITHM, true, ['sign']);
  const subject = terms.subject ?? `CN=Test ${isCa ? 'CA' : 'server'} ${randomUUID().slice(0, 8)}`;
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: issuer ? new x509.X509Certificate(issuer.cert).subjectName : subject,
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() - 2_000 + days * DAY_MS),
    publicKey,
    signingKey: issuer ? await importKey(issuer.key) : privateKey,
    signingAlgorithm: ALGORITHM,
    extensions: [...(isCa ? caExtensions() : [altNames(names)]), ...access],
  });
  const key = KeyObject.from(privateKey).export({ type: 'pkcs8', format: 'pem' });
  return { cert: `${certificate.toString('pem')}\n`, key };
}

function importKey(pem) {
  const der = createPrivateKey(pem).export({ type: 'pkcs8', format: 'der' });
  return crypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign']);
}

function caExtensions() {
  const { keyCertSign, cRLSign } = x509.KeyUsageFlags;
  return [
    new x509.BasicConstraintsExtension(true, undefined, true),
    new x509.KeyUsagesExtension(keyCertSign | cRLSign, true),
  ];
}

function altNames(names) {
  const typed = names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }));
  return new x509.SubjectAlternativeNameExtension(typed);
}

const ca = await makeCertificate({ isCa: true });
const server = await makeCertificate({ issuer: ca });

/** The CA that test daemons trust upstream, and the certificate that test servers show. */
export function testPki() {
  return { ca, server };
}

export function writeTemp(name, content) {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

export function testCaFile() {
  return writeTemp('test-ca.pem', ca.cert);
}
