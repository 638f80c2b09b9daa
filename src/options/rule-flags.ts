// The rules that --config and the other flags give.
import { existsSync } from 'node:fs';
import { formatProxy } from '../common/end-proxy.js';
import { InputError, locate } from '../common/errors.js';
import { PROXY_PROTOCOLS, type ProxyProtocol } from '../common/proxy-protocols.js';
import { isRecord } from '../common/text.js';
import { inWorker } from '../common/worker.js';
import { BROWSER_NOISE } from '../rules/browser-noise.js';
import { parseSections } from '../rules/config/document.js';
import type { FlagRules } from '../rules/config/overrides.js';
import { parseProxy } from '../rules/config/proxy-formats.js';
import { intervalMsOf } from '../rules/config/throttle.js';
import type { ParsedBlockList } from '../rules/lists/block-list.js';
import {
  CACHE_MODES,
  MAX_HOP_CONNECTIONS,
  MAX_TRIES,
  ROTATIONS,
  type ChainInput,
  type HopInput,
  type Rule,
} from '../rules/schema.js';
import { STATIC_ASSETS, STATIC_DIRECT_HOP } from '../rules/static-assets.js';
import { readConfig } from './config-source.js';
import { flagFor, type Options } from './flags.js';
import { choice, decimal, OptionReader, path, wholeNumber } from './reader.js';
import { RuleFiles, type FileState } from './rule-files.js';

/** What the rules are read from, at the start and at each reload. */
export interface RuleSource {
  readonly options: Options;
  /** Those that a launching program passed. */
  readonly sections: Record<string, unknown>;
}

/** Plain data, which can come from another thread. */
export interface RuleSettings extends FlagRules {
  readonly lists: ReadonlyMap<string, ParsedBlockList>;
  readonly files: ReadonlyMap<string, FileState>;
  /** About those files. Each names its file. */
  readonly warnings: readonly string[];
}

export async function readRuleSettings({ options, sections }: RuleSource): Promise<RuleSettings> {
  const flags = new OptionReader(options);
  const files = new RuleFiles();
  // Checked before the flags add to it, so that an error's place is the one that the user sees.
  const config = await readConfig(flags.optional('config', path), sections, files);

  const mode = flags.optional('cache', choice(CACHE_MODES));
  const chain = await chainFromFlags(flags, config.writtenChain, files);
  const fromFlags = parseSections({ ...(mode && { cache: { mode } }), ...(chain && { chain }) });
  return {
    overrides: { ...config.sections, ...fromFlags },
    added: { block: await blocksFromFlags(flags, files), throttle: throttlesFromFlags(flags) },
    lists: files.lists,
    files: files.states,
    warnings: files.warnings,
  };
}

export function readRuleSettingsInWorker(source: RuleSource): Promise<RuleSettings> {
  return inWorker('options/rule-flags.js', readRuleSettings, source);
}

async function blocksFromFlags(flags: OptionReader, files: RuleFiles): Promise<Rule[]> {
  const lists = flags.list('blockList', path);
  for (const list of lists) await files.addBlockList(list);
  const noise = flags.isOn('blockNoise') ? [BROWSER_NOISE] : [];
  return parseSections({ block: [...noise, ...lists.map((list) => ({ list }))] }).block ?? [];
}

function throttlesFromFlags(flags: OptionReader): Rule[] {
  const rate = flags.optional('rate', readRate);
  return parseSections({ throttle: rate ? [{ except: STATIC_ASSETS, rate }] : [] }).throttle ?? [];
}

function readRate(text: string): string {
  intervalMsOf(text);
  return text;
}

async function chainFromFlags(
  flags: OptionReader,
  base: unknown,
  files: RuleFiles,
): Promise<ChainInput | undefined> {
  const upstreams = await hopsFromFlags(flags, files);
  const maxBackoffs = flags.optional('maxBackoffs', wholeNumber(0, 10_000));
  const dependent = [
    flags.isOn('staticDirect') && '--static-direct',
    maxBackoffs !== undefined && '--max-backoffs',
    flags.isOn('backoffOnConnectError') && '--backoff-on-connect-error',
    flags.isOn('learn') && '--learn',
    flags.isOn('tunnelFallback') && '--tunnel-fallback',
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
    ...(flags.isOn('tunnelFallback') && { tunnelFallback: true }),
  };
}

async function hopsFromFlags(flags: OptionReader, files: RuleFiles): Promise<HopInput[]> {
  const upstreams = flags.list('upstream', String);
  const tries = flags.optional('tries', wholeNumber(1, MAX_TRIES));
  const rotate = flags.optional('rotate', choice(ROTATIONS));
  const scheme = flags.optional('scheme', choice(PROXY_PROTOCOLS));
  const costPerGb = flags.optional('costPerGb', decimal(0, 1e9));
  const maxConnections = flags.optional(
    'upstreamMaxConnections',
    wholeNumber(1, MAX_HOP_CONNECTIONS),
  );
  const fields = {
    ...(tries && { tries }),
    ...(rotate && { rotate }),
    ...(scheme && { scheme }),
    ...(costPerGb !== undefined && { costPerGb }),
    ...(maxConnections && { maxConnections }),
  };
  const [field] = Object.keys(fields);
  if (field && upstreams.length === 0) {
    const flag = flagFor(field === 'maxConnections' ? 'upstreamMaxConnections' : field);
    throw new InputError(`${flag} needs --upstream; in --config, give the hop the field ${field}`);
  }

  const hops: HopInput[] = [];
  for (const [index, text] of upstreams.entries()) {
    const place = index === 0 ? '--upstream' : `--upstream number ${index + 1}`;
    const proxyUrl = text.startsWith('@')
      ? await files.proxies(path(text.slice(1)), scheme)
      : locate(place, () => readUpstream(text, scheme));
    hops.push({ proxyUrl, ...fields });
  }
  return hops;
}

function readUpstream(text: string, scheme: ProxyProtocol | undefined): string {
  try {
    return formatProxy(parseProxy(text, scheme));
  } catch (error) {
    const isPath = /^[^:@]+\.(?:txt|csv|tsv|json|list)$/i.test(text) || existsSync(text);
    throw isPath
      ? new InputError('names a file; for a list of end proxies, put @ before it')
      : error;
  }
}
