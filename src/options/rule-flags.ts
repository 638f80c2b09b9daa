// The sections of the rules document that --config and the chain's flags give.
import { formatProxy } from '../common/end-proxy.js';
import { InputError, locate } from '../common/errors.js';
import { readUserFile } from '../common/files.js';
import { isRecord } from '../common/text.js';
import { parseSections } from '../rules/config/document.js';
import { parseConfigText } from '../rules/config/file.js';
import { parseProxy, parseProxyList } from '../rules/config/proxy-formats.js';
import { CACHE_MODES, type ChainInput, type HopInput, type Sections } from '../rules/schema.js';
import { STATIC_ASSETS } from '../rules/static-assets.js';
import { choice, path, wholeNumber, type OptionReader } from './reader.js';

/** `given` holds sections that a program passed, which override the file's. */
export async function readOverrides(
  flags: OptionReader,
  given: Record<string, unknown>,
): Promise<Partial<Sections>> {
  const file = flags.optional('config', path);
  const document = { ...(file && (await readConfig(file))), ...given };
  // Checked before the flags add to it, so that an error's place is the one that the user sees.
  const sections = file ? locate(file, () => parseSections(document)) : parseSections(document);

  const mode = flags.optional('cache', choice(CACHE_MODES));
  if (mode) sections.cache = { mode };
  const chain = await chainFromFlags(flags, document.chain);
  return chain ? { ...sections, ...parseSections({ chain }) } : sections;
}

async function readConfig(file: string): Promise<Record<string, unknown>> {
  const text = await readUserFile(file);
  return locate(file, () => parseConfigText(text, process.env));
}

async function chainFromFlags(flags: OptionReader, base: unknown): Promise<ChainInput | undefined> {
  const upstreams = await Promise.all(flags.list('upstream', String).map(readUpstream));
  const maxBackoffs = flags.optional('maxBackoffs', wholeNumber(0, 10_000));
  const dependent = [
    flags.isOn('staticDirect') && '--static-direct',
    maxBackoffs !== undefined && '--max-backoffs',
    flags.isOn('learn') && '--learn',
  ].find(Boolean);
  if (upstreams.length === 0 && !dependent) return undefined;

  const configured = isRecord(base) ? (base as ChainInput) : undefined;
  const hops = upstreams.length > 0 ? upstreams : (configured?.hops ?? []);
  if (hops.length === 0)
    throw new InputError(`${dependent} needs --upstream, or a chain in --config`);
  const head = flags.isOn('staticDirect') ? [{ proxyUrl: null, onlyApplies: STATIC_ASSETS }] : [];
  return {
    ...configured,
    hops: [...head, ...hops],
    ...(maxBackoffs !== undefined && { maxBackoffs }),
    ...(flags.isOn('learn') && { learn: true }),
  };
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
