// Reads what a CA publishes at a certificate's "CA Issuers" address (RFC 5280 section 4.2.2.1).
import { X509Certificate } from 'node:crypto';
import forge from 'node-forge';

const { asn1 } = forge;
const MAX_CERTIFICATES = 4;

/**
 * As PEM. They join the trust store, where OpenSSL takes only a certificate that issued itself for
 * a root, so those are left out. Throws if the bytes hold no certificate.
 */
export function intermediatesIn(bytes: Buffer): string {
  return certificatesIn(bytes).filter(isIntermediate).slice(0, MAX_CERTIFICATES).join('');
}

function certificatesIn(bytes: Buffer): X509Certificate[] {
  try {
    // Encoding it afresh drops any trust settings that a PEM file may carry.
    return [new X509Certificate(new X509Certificate(bytes).raw)];
  } catch {
    return certificatesInPkcs7(bytes);
  }
}

/** RFC 5652 section 5.1: SignedData lies in a wrapper, and has its certificates fourth. */
function certificatesInPkcs7(bytes: Buffer): X509Certificate[] {
  const childrenOf = (node?: forge.asn1.Asn1): forge.asn1.Asn1[] =>
    Array.isArray(node?.value) ? node.value : [];
  const [, wrapper] = childrenOf(asn1.fromDer(bytes.toString('latin1')));
  const [signedData] = childrenOf(wrapper);
  return childrenOf(childrenOf(signedData)[3]).map(
    (node) => new X509Certificate(Buffer.from(asn1.toDer(node).getBytes(), 'latin1')),
  );
}

function isIntermediate(certificate: X509Certificate): boolean {
  // `checkIssued` compares names as OpenSSL does, whatever their case and spacing.
  const isSelfIssued =
    certificate.checkIssued(certificate) || certificate.subject === certificate.issuer;
  return certificate.ca && !isSelfIssued;
}
