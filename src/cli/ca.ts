import { stat } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { openAuthority, spkiOf, type Authority } from '../certs/authority.js';
import { readCertificates } from '../certs/pem.js';
import { changeTrust } from '../certs/trust.js';
import { ShunpikeError, Transport } from '../client/transport.js';
import { InputError } from '../common/errors.js';
import type { Options } from '../options/flags.js';
import { OptionReader } from '../options/reader.js';
import { authoritySource } from '../options/settings.js';
import { adminApiOf } from './find-daemon.js';

type Ca = Pick<Authority, 'certificate' | 'certificatePath'>;

const ASK_MS = 3_000;

export interface CaChoice {
  readonly spki?: boolean;
  readonly install?: boolean;
  readonly uninstall?: boolean;
}

export async function ca(options: Options, { spki, install, uninstall }: CaChoice): Promise<void> {
  if ([spki, install, uninstall].filter(Boolean).length > 1) {
    throw new InputError('give only one of --spki, --install and --uninstall');
  }
  const authority = (await ofRunningDaemon(options)) ?? (await onDisk(options));
  if (!install && !uninstall)
    return console.log(spki ? spkiOf(authority.certificate) : authority.certificatePath);

  const results = changeTrust(install ? 'install' : 'uninstall', authority);
  for (const { store, problem } of results) {
    if (problem) console.error(`Could not change ${store}: ${problem}`);
    else console.log(`${install ? 'Added to' : 'Removed from'} ${store}.`);
  }
  if (results.some(({ problem }) => problem)) throw new Error('not every store could be changed');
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
    const certificatePath = decodeURI(String(response.headers['shunpike-ca-path']));
    const [certificate] = await readCertificates(certificatePath);
    // Any local user can listen on that port, and this CA may be about to be trusted.
    const isOurs = [process.getuid?.() ?? 0, 0].includes((await stat(certificatePath)).uid);
    return isOurs && certificate.toString() === pem ? { certificate, certificatePath } : undefined;
  } catch (error) {
    if (error instanceof ShunpikeError && error.status === 401)
      console.error(
        'A daemon is running, and its CA may be another; give its --admin-token to ask it.',
      );
    return undefined;
  }
}
