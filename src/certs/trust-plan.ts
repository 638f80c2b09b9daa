// Which commands put the CA into a machine's trust stores, or take it out. Pure: nothing runs here.
import { join } from 'node:path';

export type Command = readonly [program: string, ...args: string[]];

export interface TrustStep {
  readonly store: string;
  readonly commands: readonly Command[];
  readonly needsRoot: boolean;
}

export interface Machine {
  readonly platform: string;
  readonly home: string;
  exists(path: string): boolean;
  /** The names inside a folder; none if it is missing. */
  list(folder: string): string[];
}

export interface TrustedFile {
  readonly path: string;
  /** SHA-1 of the certificate, in hex: how keychains name it. */
  readonly thumbprint: string;
}

export type TrustAction = 'install' | 'uninstall';

const LINUX_SYSTEM_STORES: { folder: string; refresh: Command }[] = [
  { folder: '/usr/local/share/ca-certificates', refresh: ['update-ca-certificates', '--fresh'] },
  { folder: '/etc/pki/ca-trust/source/anchors', refresh: ['update-ca-trust', 'extract'] },
  { folder: '/etc/ca-certificates/trust-source/anchors', refresh: ['trust', 'extract-compat'] },
  { folder: '/etc/pki/trust/anchors', refresh: ['update-ca-certificates'] },
];

const CHROMIUM_DATABASES = ['.pki/nssdb', '.local/share/pki/nssdb'];
/** A snap has a home folder of its own, and does not see the user's database. */
const CONFINED_CHROMIUM_HOMES = ['snap/chromium/current'];
const FIREFOX_HOMES = [
  '.mozilla/firefox',
  '.config/mozilla/firefox',
  'snap/firefox/common/.mozilla/firefox',
  '.var/app/org.mozilla.firefox/.mozilla/firefox',
  '.var/app/org.mozilla.firefox/config/mozilla/firefox',
];

/** No steps means that no store is known on this machine. */
export function planTrust(action: TrustAction, file: TrustedFile, machine: Machine): TrustStep[] {
  if (machine.platform === 'darwin') return [keychainStep(action, file, machine)];
  if (machine.platform !== 'linux') return [];
  return [...systemSteps(action, file, machine), ...nssSteps(action, file, machine)];
}

function labelOf({ thumbprint }: TrustedFile): string {
  return `shunpike-${thumbprint.slice(0, 8).toLowerCase()}`;
}

function keychainStep(action: TrustAction, file: TrustedFile, { home }: Machine): TrustStep {
  const keychain = join(home, 'Library/Keychains/login.keychain-db');
  const command: Command =
    action === 'install'
      ? ['security', 'add-trusted-cert', '-r', 'trustRoot', '-k', keychain, file.path]
      : ['security', 'delete-certificate', '-t', '-Z', file.thumbprint, keychain];
  return { store: 'the login keychain', commands: [command], needsRoot: false };
}

function systemSteps(action: TrustAction, file: TrustedFile, machine: Machine): TrustStep[] {
  const system = LINUX_SYSTEM_STORES.find(({ folder }) => machine.exists(folder));
  if (!system) return [];
  const copy = join(system.folder, `${labelOf(file)}.crt`);
  const change: Command =
    action === 'install' ? ['install', '-m', '644', file.path, copy] : ['rm', '-f', copy];
  const store = `the system store (${system.folder})`;
  return [{ store, commands: [change, system.refresh], needsRoot: true }];
}

function nssSteps(action: TrustAction, file: TrustedFile, machine: Machine): TrustStep[] {
  const inHome = (path: string): string => join(machine.home, path);
  const isDatabase = (folder: string): boolean => machine.exists(join(folder, 'cert9.db'));
  const chromium = CHROMIUM_DATABASES.map(inHome).filter(isDatabase);
  const confined = CONFINED_CHROMIUM_HOMES.flatMap((home) =>
    CHROMIUM_DATABASES.map((database) => inHome(join(home, database))),
  ).filter(isDatabase);
  const firefox = FIREFOX_HOMES.map(inHome)
    .flatMap((folder) => machine.list(folder).map((profile) => join(folder, profile)))
    .filter(isDatabase);
  // Chromium makes its database on first use, which may be yet to come.
  const isFirst = chromium.length === 0 && action === 'install';
  if (isFirst) chromium.push(inHome('.pki/nssdb'));

  return [...chromium, ...confined, ...firefox].map((folder) => {
    const certutil = ['certutil', '-d', `sql:${folder}`] as const;
    const add: Command = [...certutil, '-A', '-n', labelOf(file), '-t', 'C,,', '-i', file.path];
    const create: Command[] = isDatabase(folder)
      ? []
      : [
          ['mkdir', '-p', folder],
          [...certutil, '-N', '--empty-password'],
        ];
    // certutil fails to delete what is not there, so an uninstall adds it first.
    const remove: Command[] =
      action === 'install' ? [] : [[...certutil, '-D', '-n', labelOf(file)]];
    const commands = [...create, add, ...remove];
    return { store: `the NSS store (${folder})`, commands, needsRoot: false };
  });
}
