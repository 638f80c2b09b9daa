// Finds a daemon for a sub-command to ask.
import { pino } from 'pino';
import { ShunpikeClient } from '../client/client.js';
import { ShunpikeError } from '../client/transport.js';
import { localUrl } from '../common/addresses.js';
import type { FlagName, Options } from '../options/flags.js';
import { OptionReader, path } from '../options/reader.js';
import { adminEndpoint, adminToken } from '../options/settings.js';
import { readStoredRules } from '../store/file-store.js';
import { startTemporary } from './temporary.js';

export interface Invocation {
  /** The command line's flags, over the environment's. */
  readonly options: Options;
  /** Which of them were on the command line. */
  readonly typed: readonly string[];
}

const RULE_FLAGS: FlagName[] = [
  'config',
  'upstream',
  'scheme',
  'costPerGb',
  'staticDirect',
  'blockList',
  'blockNoise',
  'maxBackoffs',
  'backoffOnConnectError',
  'tries',
  'rotate',
  'learn',
];

export function adminApiOf(options: Options): { url: string; token: string | undefined } {
  const flags = new OptionReader(options);
  const { host, port } = adminEndpoint(flags);
  return { url: localUrl({ address: host, port }), token: adminToken(flags) };
}

export function runningDaemon(options: Options): ShunpikeClient {
  const { url, token } = adminApiOf(options);
  return new ShunpikeClient(url, { token });
}

/**
 * Asks the running daemon. If the command line gives rules of its own, or no daemon is at the
 * default address, it asks one that is started for the purpose, on the stored rules and the flags.
 */
export async function withDaemon<T>(
  { options, typed }: Invocation,
  ask: (client: ShunpikeClient) => Promise<T>,
): Promise<T> {
  const isAddressed = options.adminPort !== undefined || options.adminHost !== undefined;
  const bringsRules = RULE_FLAGS.some((name) => typed.includes(name));
  const namesFolder = typed.includes('dataDir') && !isAddressed;
  if (bringsRules || namesFolder) return askTemporary(options, ask);

  const client = runningDaemon(options);
  try {
    await client.health();
  } catch (error) {
    if (isAddressed || !(error instanceof ShunpikeError) || error.status !== 0) throw error;
    console.error('No daemon is running, so this goes by the stored rules.');
    return askTemporary(options, ask);
  }
  return ask(client);
}

async function askTemporary<T>(
  options: Options,
  ask: (client: ShunpikeClient) => Promise<T>,
): Promise<T> {
  const { port, host, adminPort, adminHost, adminToken, dataDir, caDir, redis, ...flags } = options;
  const stored = await readStoredRules(new OptionReader(options).value('dataDir', path));
  const daemon = await startTemporary(
    { ...flags, accessLog: undefined },
    {},
    pino({ level: 'silent' }),
    stored,
  );
  try {
    return await ask(new ShunpikeClient(daemon.adminUrl));
  } finally {
    await daemon.close();
  }
}
