// Builds certificates (RFC 5280) from node-forge's ASN.1 tree. Forge's own certificate API knows
// only RSA and signs in JavaScript, so keys and signatures come from node:crypto.
import { hash, randomBytes, sign, type KeyObject, type X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import forge from 'node-forge';

const { asn1 } = forge;
type Node = forge.asn1.Asn1;

const OID = {
  commonName: '2.5.4.3',
  organization: '2.5.4.10',
  subjectKeyId: '2.5.29.14',
  keyUsage: '2.5.29.15',
  subjectAltName: '2.5.29.17',
  basicConstraints: '2.5.29.19',
  authorityKeyId: '2.5.29.35',
  extendedKeyUsage: '2.5.29.37',
  serverAuth: '1.3.6.1.5.5.7.3.1',
  ecdsaWithSha256: '1.2.840.10045.4.3.2',
  rsaWithSha256: '1.2.840.113549.1.1.11',
};

const MAX_COMMON_NAME_LENGTH = 64;

export interface Issuer {
  readonly name: Node;
  readonly keyId: string;
  readonly key: KeyObject;
}

export interface SubjectKey {
  readonly info: Node;
  readonly id: string;
}

export interface Validity {
  readonly from: Date;
  readonly to: Date;
}

const universal = (type: forge.asn1.Type, value: string | Node[]): Node =>
  asn1.create(asn1.Class.UNIVERSAL, type, Array.isArray(value), value);
const tagged = (tag: number, value: string | Node[]): Node =>
  asn1.create(asn1.Class.CONTEXT_SPECIFIC, tag, Array.isArray(value), value);
const sequence = (...items: Node[]): Node => universal(asn1.Type.SEQUENCE, items);
const oid = (id: string): Node => universal(asn1.Type.OID, asn1.oidToDer(id).getBytes());
const octets = (bytes: string): Node => universal(asn1.Type.OCTETSTRING, bytes);
const bits = (unused: number, bytes: string): Node =>
  universal(asn1.Type.BITSTRING, String.fromCharCode(unused) + bytes);
const TRUE = universal(asn1.Type.BOOLEAN, '\xff');

const encode = (node: Node): string => asn1.toDer(node).getBytes();
const children = (node: Node | undefined): Node[] => (Array.isArray(node?.value) ? node.value : []);

function decode(der: string): Node {
  // Left to itself, forge tries to read keys inside bit strings as ASN.1.
  const options = { decodeBitStrings: false } as unknown as boolean;
  return asn1.fromDer(der, options);
}

export function subjectKeyOf(publicKey: KeyObject): SubjectKey {
  return withKeyId(decode(publicKey.export({ type: 'spki', format: 'der' }).toString('latin1')));
}

/** RFC 5280 section 4.2.1.2, method 1. */
function withKeyId(info: Node): SubjectKey {
  const key = Buffer.from((children(info)[1]?.value as string).slice(1), 'latin1');
  return { info, id: hash('sha1', key, 'buffer').toString('latin1') };
}

/** Takes the name and key id from the CA's own bytes: clients compare them exactly. */
export function issuerOf(certificate: X509Certificate, key: KeyObject): Issuer {
  const fields = children(children(decode(certificate.raw.toString('latin1')))[0]);
  const isTagged = (node: Node): boolean => node.tagClass === asn1.Class.CONTEXT_SPECIFIC;
  const [, , , , name, keyInfo] = fields.filter((field) => !isTagged(field));
  if (!name || !keyInfo) throw new Error('the certificate has no subject');

  const extensions = children(children(fields.findLast(isTagged))[0]).map(children);
  const wanted = oid(OID.subjectKeyId).value;
  const declared = extensions.find(([id]) => id?.value === wanted)?.at(-1);
  const keyId = declared ? (decode(declared.value as string).value as string) : undefined;
  return { name, key, keyId: keyId ?? withKeyId(keyInfo).id };
}

export function buildAuthority(key: KeyObject, subjectKey: SubjectKey, validity: Validity): string {
  // Trust stores go by name, so each CA gets its own.
  const suffix = Buffer.from(subjectKey.id, 'latin1').toString('hex', 0, 4);
  const name = distinguishedName(`Shunpike CA ${suffix}`);
  const noSubordinates = universal(asn1.Type.INTEGER, '\x00');
  const signsCertificatesAndLists = bits(1, '\x06');
  return build({ name, key, keyId: subjectKey.id }, name, subjectKey, validity, [
    extension(OID.basicConstraints, sequence(TRUE, noSubordinates), 'critical'),
    extension(OID.keyUsage, signsCertificatesAndLists, 'critical'),
  ]);
}

export function buildLeaf(
  issuer: Issuer,
  host: string,
  subjectKey: SubjectKey,
  validity: Validity,
): string {
  const name = distinguishedName(host.slice(0, MAX_COMMON_NAME_LENGTH));
  const altName = isIP(host)
    ? tagged(7, String.fromCharCode(...ipaddr.parse(host).toByteArray()))
    : tagged(2, host);
  const digitalSignature = bits(7, '\x80');
  return build(issuer, name, subjectKey, validity, [
    extension(OID.basicConstraints, sequence(), 'critical'),
    extension(OID.keyUsage, digitalSignature, 'critical'),
    extension(OID.extendedKeyUsage, sequence(oid(OID.serverAuth))),
    extension(OID.subjectAltName, sequence(altName)),
  ]);
}

function build(
  issuer: Issuer,
  subject: Node,
  subjectKey: SubjectKey,
  validity: Validity,
  extensions: Node[],
): string {
  const algorithm =
    issuer.key.asymmetricKeyType === 'ec'
      ? sequence(oid(OID.ecdsaWithSha256))
      : sequence(oid(OID.rsaWithSha256), universal(asn1.Type.NULL, ''));
  const version3 = tagged(0, [universal(asn1.Type.INTEGER, '\x02')]);
  const allExtensions = sequence(
    ...extensions,
    extension(OID.subjectKeyId, octets(subjectKey.id)),
    extension(OID.authorityKeyId, sequence(tagged(0, issuer.keyId))),
  );
  const content = sequence(
    version3,
    serialNumber(),
    algorithm,
    issuer.name,
    sequence(time(validity.from), time(validity.to)),
    subject,
    subjectKey.info,
    tagged(3, [allExtensions]),
  );
  const signature = sign('sha256', Buffer.from(encode(content), 'latin1'), issuer.key);
  const body = encode(sequence(content, algorithm, bits(0, signature.toString('latin1'))));
  const lines = Buffer.from(body, 'latin1')
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
}

/** A first byte from 0x40 to 0x7f makes the number positive and minimally encoded. */
function serialNumber(): Node {
  const bytes = randomBytes(16);
  bytes.writeUInt8((bytes.readUInt8(0) & 0x3f) | 0x40, 0);
  return universal(asn1.Type.INTEGER, bytes.toString('latin1'));
}

/** RFC 5280 section 4.1.2.5. */
function time(date: Date): Node {
  return date.getUTCFullYear() < 2050
    ? universal(asn1.Type.UTCTIME, asn1.dateToUtcTime(date))
    : universal(asn1.Type.GENERALIZEDTIME, asn1.dateToGeneralizedTime(date));
}

function distinguishedName(commonName: string): Node {
  const attribute = (id: string, value: string): Node =>
    universal(asn1.Type.SET, [sequence(oid(id), universal(asn1.Type.UTF8, value))]);
  return sequence(attribute(OID.organization, 'Shunpike'), attribute(OID.commonName, commonName));
}

function extension(id: string, value: Node, critical?: 'critical'): Node {
  return sequence(oid(id), ...(critical ? [TRUE] : []), octets(encode(value)));
}
