import { X509Certificate } from 'node:crypto';
import { InputError } from '../common/errors.js';
import { readUserFile } from '../common/files.js';

/** Every certificate in a PEM file, in order. There is at least one. */
export async function readCertificates(
  path: string,
): Promise<[X509Certificate, ...X509Certificate[]]> {
  const text = await readUserFile(path);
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
