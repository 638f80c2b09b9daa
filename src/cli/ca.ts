import { openAuthority } from '../certs/authority.js';
import { changeTrust } from '../certs/trust.js';
import { InputError } from '../common/errors.js';
import type { Options } from '../options/flags.js';
import { OptionReader } from '../options/reader.js';
import { authoritySource } from '../options/settings.js';

export interface CaChoice {
  readonly spki?: boolean;
  readonly install?: boolean;
  readonly uninstall?: boolean;
}

export async function ca(options: Options, { spki, install, uninstall }: CaChoice): Promise<void> {
  if ([spki, install, uninstall].filter(Boolean).length > 1) {
    throw new InputError('give only one of --spki, --install and --uninstall');
  }
  const authority = await openAuthority(authoritySource(new OptionReader(options)));
  if (!install && !uninstall) return console.log(spki ? authority.spki : authority.certificatePath);

  const results = changeTrust(install ? 'install' : 'uninstall', authority);
  for (const { store, problem } of results) {
    if (problem) console.error(`Could not change ${store}: ${problem}`);
    else console.log(`${install ? 'Added to' : 'Removed from'} ${store}.`);
  }
  if (results.some(({ problem }) => problem)) throw new Error('not every store could be changed');
}
