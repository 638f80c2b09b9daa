// The sections of the rules document that --config and the chain's flags give.
import { formatProxy } from '../common/end-proxy.js';
import { InputError, locate } from '../common/errors.js';
import { readUserFile } from '../common/files.js';
import { isRecord } from '../common/text.js';
import { parseSections } from '../rules/config/document.js';
import { parseConfigText } from '../rules/config/file.js';
import { withLine } from '../rules/config/lines.js';
import { parseProxy, parseProxyList } from '../rules/config/proxy-formats.js';
import {
  CACHE_MODES,
  MAX_TRIES,
  ROTATIONS,
  type ChainInput,
  type HopInput,
  type Sections,
} from '../rules/schema.js';
import { STATIC_DIRECT_HOP } from '../rules/static-assets.js';
import { flagFor } from './flags.js';
import { choice, path, wholeNumber, type OptionReader } from './reader.js';

export interface RuleSettings {
  readonly overrides: Partial<Sections>;
  /** About the config file. Each names the file and the line. */
  readonly warnings: readonly string[];
}

interface Config extends RuleSettings {
  /** The chain as it was written, with no default names yet. */
  readonly writtenChain: unknown;
}

/** `given` holds sections that a program passed, which override the file's. */
export async function readRuleSettings(
  flags: OptionReader,
  given: Record<string, unknown>,
): Promise<RuleSettings> {
  // Checked before the flags add to it, so that an error's place is the one that the user sees.
  const { overrides, warnings, writtenChain } = await readConfig(
    flags.optional('config', path),
    given,
  );

  const mode = flags.optional('cache', choice(CACHE_MODES));
  const chain = await chainFromFlags(flags, writtenChain);
  const fromFlags = parseSections({ ...(mode && { cache: { mode } }), ...(chain && { chain }) });
  return { overrides: { ...overrides, ...fromFlags }, warnings };
}

async function readConfig(
  file: string | undefined,
  given: Record<string, unknown>,
): Promise<Config> {
  if (!file) return { overrides: parseSections(given), warnings: [], writtenChain: given.chain };
  const text = await readUserFile(file);
  const inFile = (message: string): string => `${file}: ${withLine(message, text)}`;
  try {
    const { sections, warnings } = parseConfigText(text, process.env);
    const document = { ...sections, ...given };
    return {
      overrides: parseSections(document),
      warnings: warnings.map(inFile),
      writtenChain: document.chain,
    };
  } catch (error) {
    throw error instanceof InputError ? new InputError(inFile(error.message)) : error;
  }
}

async function chainFromFlags(flags: OptionReader, base: unknown): Promise<ChainInput | undefined> {
  const upstreams = await hopsFromFlags(flags);
  const maxBackoffs = flags.optional('maxBackoffs', wholeNumber(0, 10_000));
  const dependent = [
    flags.isOn('staticDirect') && '--static-direct',
    maxBackoffs !== undefined && '--max-backoffs',
    flags.isOn('backoffOnConnectError') && '--backoff-on-connect-error',
    flags.isOn('learn') && '--learn',
  ].find(Boolean);
  if (upstreams.length === 0 && !dependent) return undefined;

  const configured = isRecord(base) ? (base as ChainInput) : undefined;
  const hops = upstreams.length > 0 ? upstreams : (configured?.hops ?? []);
  if (hops.length === 0)
    throw new InputError(`${dependent} needs --upstream, or a chain in --config`);
  // The flag lists its hop, so that programs which edit GET /api/chain's hops find it there.
  const head = flags.isOn('staticDirect') && !configured?.staticDirect ? [STATIC_DIRECT_HOP] : [];
  return {
    ...configured,
    hops: [...head, ...hops],
    ...(maxBackoffs !== undefined && { maxBackoffs }),
    ...(flags.isOn('backoffOnConnectError') && { backoffOnConnectError: true }),
    ...(flags.isOn('learn') && { learn: true }),
  };
}

async function hopsFromFlags(flags: OptionReader): Promise<HopInput[]> {
  const hops = await Promise.all(flags.list('upstream', String).map(readUpstream));
  const tries = flags.optional('tries', wholeNumber(1, MAX_TRIES));
  const rotate = flags.optional('rotate', choice(ROTATIONS));
  const fields = { ...(tries && { tries }), ...(rotate && { rotate }) };
  const [field] = Object.keys(fields);
  if (field && hops.length === 0) {
    throw new InputError(
      `${flagFor(field)} needs --upstream; in --config, give the hop the field ${field}`,
    );
  }
  return hops.map((hop) => ({ ...hop, ...fields }));
}

async function readUpstream(text: string, index: number): Promise<HopInput> {
  if (!text.startsWith('@')) {
    const place = index === 0 ? '--upstream' : `--upstream number ${index + 1}`;
    return { proxyUrl: formatProxy(locate(place, () => parseProxy(text))) };
  }
  const file = path(text.slice(1));
  const list = await readUserFile(file);
  return { proxyUrl: locate(file, () => parseProxyList(list)).map(formatProxy) };
}
