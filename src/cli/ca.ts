import { stat } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { openAuthority, spkiOf, type Authority } from '../certs/authority.js';
import { bundleOf, saveBundle } from '../certs/bundle.js';
import { readCertificates } from '../certs/pem.js';
import { changeTrust } from '../certs/trust.js';
import { ShunpikeError, Transport } from '../client/transport.js';
import { InputError } from '../common/errors.js';
import type { Options } from '../options/flags.js';
import { folder, OptionReader } from '../options/reader.js';
import { authoritySource, readRoots } from '../options/settings.js';
import { adminApiOf } from './find-daemon.js';

interface Ca extends Pick<Authority, 'certificate' | 'certificatePath' | 'chainPem'> {
  /** Where a running daemon says that its bundle is. */
  readonly bundlePath?: string | undefined;
}

const ASK_MS = 3_000;

export interface CaChoice {
  readonly bundle?: boolean;
  readonly spki?: boolean;
  readonly install?: boolean;
  readonly uninstall?: boolean;
}

export async function ca(options: Options, choice: CaChoice): Promise<void> {
  const { bundle, spki, install, uninstall } = choice;
  if ([bundle, spki, install, uninstall].filter(Boolean).length > 1) {
    throw new InputError('give only one of --bundle, --spki, --install and --uninstall');
  }
  const authority = (await ofRunningDaemon(options)) ?? (await onDisk(options));
  if (bundle) return console.log(await bundlePathOf(authority, options));
  if (!install && !uninstall)
    return console.log(spki ? spkiOf(authority.certificate) : authority.certificatePath);

  const results = changeTrust(install ? 'install' : 'uninstall', authority);
  for (const { store, problem } of results) {
    if (problem) console.error(`Could not change ${store}: ${problem}`);
    else console.log(`${install ? 'Added to' : 'Removed from'} ${store}.`);
  }
  if (results.some(({ problem }) => problem)) throw new Error('not every store could be changed');
}

/** The running daemon's holds its --upstream-ca, so it is used unless the flags name others. */
async function bundlePathOf({ chainPem, bundlePath }: Ca, options: Options): Promise<string> {
  if (bundlePath && !options.upstreamCa) return bundlePath;
  const flags = new OptionReader(options);
  const pem = await bundleOf(chainPem, await readRoots(flags));
  return saveBundle(pem, flags.value('dataDir', folder));
}

async function onDisk(options: Options): Promise<Ca> {
  const authority = await openAuthority(authoritySource(new OptionReader(options)));
  if (authority.isNew) {
    console.error(
      `Made a new CA at ${authority.certificatePath}. If a daemon has another, give its --ca-dir.`,
    );
  }
  return authority;
}

/** Unless the flags say where the CA is. A daemon may keep it anywhere, as `npm start` does. */
async function ofRunningDaemon(options: Options): Promise<Ca | undefined> {
  if (options.caDir ?? options.caCert ?? options.caKey ?? options.dataDir) return undefined;
  const { url, token } = adminApiOf(options);
  const api = new Transport(url, token);
  try {
    const response = await api.send('GET', '/api/ca.pem', { signal: AbortSignal.timeout(ASK_MS) });
    const pem = await text(response);
    const certificatePath = await ownFileWith(pem, response.headers['shunpike-ca-path']);
    if (!certificatePath) return undefined;
    const chain = await readCertificates(certificatePath);
    const named = await ownFileWith(pem, response.headers['shunpike-ca-bundle-path']);
    // A daemon that could not write its bundle names the CA's own file.
    const bundlePath = named === certificatePath ? undefined : named;
    return { certificate: chain[0], certificatePath, chainPem: chain.join(''), bundlePath };
  } catch (error) {
    if (error instanceof ShunpikeError && error.status === 401)
      console.error(
        'A daemon is running, and its CA may be another; give its --admin-token to ask it.',
      );
    return undefined;
  }
}

/**
 * The path in a header, if that file is ours and starts with this CA. Any local user can listen on
 * the admin port, and the file may be about to be trusted.
 */
async function ownFileWith(caPem: string, header: unknown): Promise<string | undefined> {
  try {
    const path = decodeURI(String(header));
    const [first] = await readCertificates(path);
    const isOurs = [process.getuid?.() ?? 0, 0].includes((await stat(path)).uid);
    return isOurs && first.toString() === caPem ? path : undefined;
  } catch {
    return undefined;
  }
}
