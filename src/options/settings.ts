import { join } from 'node:path';
import type { AuthoritySource } from '../certs/authority.js';
import { inheritedRoots } from '../certs/bundle.js';
import { readRootCertificates } from '../certs/pem.js';
import {
  isLoopback,
  parseRange,
  withoutBrackets,
  type AddressRange,
  type PortRange,
} from '../common/addresses.js';
import { InputError } from '../common/errors.js';
import { MAX_SPARES } from '../rules/schema.js';
import { FINGERPRINTS, type FingerprintName } from '../upstream/dial/fingerprint.js';
import type { Options } from './flags.js';
import { choice, decimal, folder, OptionReader, path, wholeNumber } from './reader.js';
import { readRuleSettings, type RuleSettings, type RuleSource } from './rule-flags.js';

const LOG_LEVELS = ['fatal', 'error', 'warn', 'info', 'debug', 'trace', 'silent'] as const;

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** The flags, checked, with the files that they name read. */
export interface Settings extends RuleSettings {
  readonly ruleSource: RuleSource;
  readonly proxy: Endpoint;
  readonly admin: Endpoint;
  readonly dataDir: string;
  readonly authority: AuthoritySource;
  readonly cacheSizes: { memoryBytes: number; diskBytes: number; entryBytes: number };
  readonly extraRoots: readonly string[];
  readonly insecureUpstream: boolean;
  readonly fingerprint: FingerprintName;
  readonly connectTimeoutMs: number;
  readonly responseTimeoutMs: number;
  readonly spareConnections: number;
  readonly maxConnections: number;
  readonly sessionPorts: PortRange | undefined;
  /** 0 for never. */
  readonly sessionIdleMs: number;
  readonly auth: { username: string; password: string } | undefined;
  readonly allowedClients: readonly AddressRange[];
  readonly adminToken: string | undefined;
  readonly allowedTargets: readonly AddressRange[];
  readonly redisUrl: string | undefined;
  readonly trace: boolean;
  /** A path, or `-`. */
  readonly accessLog: string | undefined;
  readonly logLevel: (typeof LOG_LEVELS)[number];
}

const port = wholeNumber(0, 65_535);
const seconds = (text: string): number => Math.round(decimal(0.001, 86_400)(text) * 1000);
const megabytes = (max: number) => (text: string) => Math.round(decimal(0, max)(text) * 1e6);

export async function resolveSettings(
  options: Options,
  sections: Record<string, unknown> = {},
): Promise<Settings> {
  const flags = new OptionReader(options);
  const ruleSource = { options, sections };
  const settings: Settings = {
    proxy: { host: flags.value('host', withoutBrackets), port: flags.value('port', port) },
    admin: adminEndpoint(flags),
    dataDir: flags.value('dataDir', folder),
    authority: authoritySource(flags),
    ruleSource,
    ...(await readRuleSettings(ruleSource)),
    cacheSizes: {
      memoryBytes: flags.value('cacheMemory', megabytes(1e6)),
      diskBytes: flags.value('cacheDisk', megabytes(1e8)),
      entryBytes: flags.value('cacheEntry', megabytes(1_000)),
    },
    extraRoots: await readRoots(flags),
    insecureUpstream: flags.isOn('insecureUpstream'),
    fingerprint: flags.value('fingerprint', choice(FINGERPRINTS)),
    connectTimeoutMs: flags.value('connectTimeout', seconds),
    responseTimeoutMs: flags.value('responseTimeout', seconds),
    spareConnections: flags.value('spareConnections', wholeNumber(0, MAX_SPARES)),
    maxConnections: flags.value('maxConnections', wholeNumber(1, 1_000_000)),
    sessionPorts: flags.optional('sessionPorts', portRange),
    sessionIdleMs: flags.value('sessionIdle', decimal(0, 1e7)) * 1000,
    auth: flags.optional('auth', credentials),
    allowedClients: flags.list('allowClient', parseRange),
    adminToken: adminToken(flags),
    allowedTargets: flags.list('allowTarget', parseRange),
    redisUrl: flags.optional('redis', String),
    trace: flags.isOn('trace'),
    accessLog: flags.optional('accessLog', (text) => (text === '-' ? text : path(text))),
    logLevel: flags.value('logLevel', choice(LOG_LEVELS)),
  };
  refuseUnprotectedListeners(settings);
  return settings;
}

export function adminEndpoint(flags: OptionReader): Endpoint {
  return { host: flags.value('adminHost', withoutBrackets), port: flags.value('adminPort', port) };
}

export function adminToken(flags: OptionReader): string | undefined {
  return flags.optional('adminToken', token);
}

export function authoritySource(flags: OptionReader): AuthoritySource {
  return {
    caDir: flags.optional('caDir', folder) ?? join(flags.value('dataDir', folder), 'certs'),
    caCert: flags.optional('caCert', path),
    caKey: flags.optional('caKey', path),
  };
}

function refuseUnprotectedListeners({
  proxy,
  admin,
  adminToken,
  auth,
  allowedClients,
}: Settings): void {
  const isProxyExposed = !isLoopback(proxy.host);
  const missing = [
    (isProxyExposed || !isLoopback(admin.host)) && !adminToken && '--admin-token',
    isProxyExposed && !auth && allowedClients.length === 0 && '--auth or --allow-client',
  ].filter(Boolean);
  if (missing.length === 0) return;
  const exposed = isProxyExposed ? `--host ${proxy.host}` : `--admin-host ${admin.host}`;
  throw new InputError(`${exposed} lets other machines in, so it needs ${missing.join(', and ')}`);
}

/** Node forgets NODE_EXTRA_CA_CERTS in a context that has been given further roots. */
export async function readRoots(flags: OptionReader): Promise<string[]> {
  const given = await Promise.all(flags.list('upstreamCa', path).map(readRootCertificates));
  return given.length > 0 ? [...given.flat().map(String), ...(await inheritedRoots())] : [];
}

function portRange(text: string): PortRange {
  const [from = 0, to = 0] = /^(\d+)-(\d+)$/.exec(text.trim())?.slice(1).map(Number) ?? [];
  if (from >= 1 && from <= to && to <= 65_535) return { from, to };
  throw new InputError('must be FROM-TO, two ports in rising order, such as 7000-7999');
}

function credentials(text: string): Settings['auth'] {
  const [username, ...rest] = text.split(':');
  const password = rest.join(':');
  if (!username || !password) throw new InputError('must be USER:PASS, with neither empty');
  return { username, password };
}

function token(text: string): string {
  if (/^[!-~]+$/.test(text.trim())) return text.trim();
  throw new InputError('must be printable ASCII with no spaces, as it travels in a header');
}
