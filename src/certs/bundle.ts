// What a client must trust to accept both our certificates and, in a tunnel, the sites' own.
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { rootCertificates } from 'node:tls';
import { codeOf, InputError, messageOf } from '../common/errors.js';
import { createFileOnce } from '../common/files.js';
import { sha256 } from '../common/hash.js';
import { readCertificates } from './pem.js';

/** Our CA first, and then every root by which the daemon checks an origin. */
export async function bundleOf(caPem: string, extraRoots: readonly string[]): Promise<string> {
  const roots = [caPem, ...extraRoots, ...(await inheritedRoots()), ...rootCertificates];
  return [...new Set(roots.map((pem) => `${pem.trim()}\n`))].join('');
}

/** Those of NODE_EXTRA_CA_CERTS. Node itself warns if it cannot read them. */
export async function inheritedRoots(): Promise<string[]> {
  const path = process.env.NODE_EXTRA_CA_CERTS;
  return path ? (await readCertificates(path).catch(() => [])).map(String) : [];
}

/** The file is named for its content, so that daemons with other roots never overwrite it. */
export async function saveBundle(pem: string, dataDir: string): Promise<string> {
  const path = resolve(dataDir, `ca-bundle-${sha256(pem).slice(0, 12)}.pem`);
  if (existsSync(path)) return path;
  try {
    await mkdir(dataDir, { recursive: true, mode: 0o700 });
    await createFileOnce(path, pem, 0o644);
    return path;
  } catch (error) {
    const cause = codeOf(error) ?? messageOf(error);
    throw new InputError(`cannot write the CA bundle ${path}: ${cause}; give another --data-dir`);
  }
}
