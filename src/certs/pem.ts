import { X509Certificate } from 'node:crypto';
import { InputError, locate } from '../common/errors.js';
import { readUserBytes } from '../common/files.js';
import { decodeText } from '../common/text.js';

type Certificates = [X509Certificate, ...X509Certificate[]];

/** Every certificate in a PEM file, in order. Clients are given such a file's path, so DER will not do. */
export async function readCertificates(path: string): Promise<Certificates> {
  const bytes = await readUserBytes(path);
  if (!isDer(bytes)) return parsePem(bytes, path);
  throw new InputError(
    `${path}: is DER, and must be PEM; convert it with openssl x509 -inform der`,
  );
}

/** Roots to trust, as PEM or as the DER that Windows and browsers export. */
export async function readRootCertificates(path: string): Promise<Certificates> {
  const bytes = await readUserBytes(path);
  if (!isDer(bytes)) return parsePem(bytes, path);
  try {
    return [new X509Certificate(bytes)];
  } catch {
    throw new InputError(`${path}: is DER, but no certificate; export a .p7b or .pfx file as PEM`);
  }
}

/** A SEQUENCE whose length takes one to three more bytes, as no text begins. */
function isDer([tag, length = 0]: Buffer): boolean {
  return tag === 0x30 && length > 0x80 && length <= 0x83;
}

function parsePem(bytes: Buffer, path: string): Certificates {
  const text = locate(path, () => decodeText(bytes));
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  const [first, ...rest] = blocks.map((block, index) => {
    try {
      return new X509Certificate(block.replace(/\s*\n\s*/g, '\n'));
    } catch {
      throw new InputError(`${path}: certificate ${index + 1} is damaged`);
    }
  });
  if (!first) throw new InputError(`${path}: holds no PEM certificate`);
  return [first, ...rest];
}
