import { createPublicKey, type KeyObject } from 'node:crypto';
import { createSecureContext, DEFAULT_CIPHERS, type SecureContext } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { DAY_MS } from '../common/time.js';
import { newPrivateKeyPem, type Authority } from './authority.js';
import { buildLeaf, issuerOf, subjectKeyOf, type Issuer, type SubjectKey } from './x509.js';

const BACKDATED_DAYS = 1;
const VALID_DAYS = 90;
const REISSUED_AFTER_DAYS = 30;
const MAX_HOSTS = 500;
/** Browsers' own first choice, and cheaper than Node's in both the handshake and the data. */
const CIPHERS = `TLS_AES_128_GCM_SHA256:${DEFAULT_CIPHERS}`;

/** Makes a certificate for each host on demand. They share one key: making keys is what is slow. */
export class LeafCertificates {
  private readonly keyPem = newPrivateKeyPem();
  readonly publicKey: KeyObject = createPublicKey(this.keyPem);
  private readonly subjectKey: SubjectKey = subjectKeyOf(this.publicKey);
  private readonly issuer: Issuer;
  private readonly contexts = new LRUCache<string, { context: SecureContext; renewAt: number }>({
    max: MAX_HOSTS,
  });

  constructor(private readonly authority: Authority) {
    this.issuer = issuerOf(authority.certificate, authority.key);
  }

  issue(host: string, now = Date.now()): string {
    return buildLeaf(this.issuer, host, this.subjectKey, {
      from: new Date(now - BACKDATED_DAYS * DAY_MS),
      to: new Date(now + VALID_DAYS * DAY_MS),
    });
  }

  contextFor(host: string, now = Date.now()): SecureContext {
    const known = this.contexts.get(host);
    if (known && now < known.renewAt) return known.context;
    // With the CA in the chain, Chromium can trust it by its key alone, with nothing installed.
    const cert = this.issue(host, now) + this.authority.chainPem;
    const context = createSecureContext({ cert, key: this.keyPem, ciphers: CIPHERS });
    this.contexts.set(host, { context, renewAt: now + REISSUED_AFTER_DAYS * DAY_MS });
    return context;
  }
}
