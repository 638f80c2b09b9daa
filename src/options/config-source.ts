// The sections that --config and a launching program give, with the lists that they name.
import { MASK } from '../common/end-proxy.js';
import { InputError } from '../common/errors.js';
import { isRecord } from '../common/text.js';
import { proxyUrlsOf } from '../rules/config/chain.js';
import { parseSections } from '../rules/config/document.js';
import { withLine } from '../rules/config/lines.js';
import { hasMask } from '../rules/config/passwords.js';
import { isListReference, readProtocol } from '../rules/config/proxy-formats.js';
import { listsIn } from '../rules/lists/references.js';
import type { ChainConfig, Sections } from '../rules/schema.js';
import { pathFrom, type RuleFiles } from './rule-files.js';

export interface Config {
  readonly sections: Partial<Sections>;
  /** The chain as it was written, with no default names yet. */
  readonly writtenChain: unknown;
}

type Written = Record<string, unknown>;

/** Deeper input is refused when it is validated. */
const MAX_DEPTH = 16;

/** `given` holds sections that a program passed, which override the file's. */
export async function readConfig(
  file: string | undefined,
  given: Written,
  files: RuleFiles,
): Promise<Config> {
  const own = file ? await files.config(file) : undefined;
  const inFile = (message: string): string =>
    own ? `${file}: ${withLine(message, own.text)}` : message;
  const located = <T>(read: () => T): T => {
    try {
      return read();
    } catch (error) {
      throw error instanceof InputError ? new InputError(inFile(error.message)) : error;
    }
  };

  files.warnings.push(...(own?.warnings ?? []).map(inFile));
  const document = {
    ...(await withFiles(own?.sections ?? {}, file, files)),
    ...(await withFiles(given, undefined, files)),
  };
  const sections = located(() => parseSections(document));
  located(() => refuseMaskedPasswords(sections.chain));
  for (const path of listsIn(sections)) await files.addBlockList(path);
  return { sections, writtenChain: document.chain };
}

/** Puts a list's members in the place of `@FILE`, and makes the path of each `list` absolute. */
async function withFiles(
  written: Written,
  configFile: string | undefined,
  files: RuleFiles,
): Promise<Written> {
  const document = withListPaths(written, configFile) as Written;
  const { chain } = document;
  if (!isRecord(chain) || !Array.isArray(chain.hops)) return document;
  const hops: unknown[] = [];
  for (const hop of chain.hops as unknown[])
    hops.push(isRecord(hop) ? await withMembers(hop, configFile, files) : hop);
  return { ...document, chain: { ...chain, hops } };
}

async function withMembers(
  hop: Written,
  configFile: string | undefined,
  files: RuleFiles,
): Promise<Written> {
  const entries = [hop.proxyUrl].flat();
  if (!entries.some(isListReference)) return hop;
  const scheme = typeof hop.scheme === 'string' ? readProtocol(hop.scheme) : undefined;
  const members: unknown[][] = [];
  for (const entry of entries) {
    const path = isListReference(entry) && pathFrom(configFile, entry.slice(1));
    members.push(path ? await files.proxies(path, scheme) : [entry]);
  }
  return { ...hop, proxyUrl: members.flat() };
}

function withListPaths(value: unknown, configFile: string | undefined, depth = 0): unknown {
  if (depth > MAX_DEPTH) return value;
  if (Array.isArray(value)) return value.map((item) => withListPaths(item, configFile, depth + 1));
  if (!isRecord(value)) return value;
  const entries = Object.entries(value).map(([key, item]): [string, unknown] => {
    if (key === 'vars' || key === 'headers') return [key, item];
    const isPath = key === 'list' && typeof item === 'string' && item.trim() !== '';
    return [key, isPath ? pathFrom(configFile, item) : withListPaths(item, configFile, depth + 1)];
  });
  return Object.fromEntries(entries);
}

/** A saved GET /api/config has these, and the vendor would be sent them. */
function refuseMaskedPasswords(chain: ChainConfig | undefined): void {
  const index = chain?.hops.findIndex(
    (hop) => hop.password === MASK || hop.username === MASK || proxyUrlsOf(hop).some(hasMask),
  );
  if (index === undefined || index < 0) return;
  throw new InputError(
    `chain.hops[${index}]: has ${MASK} for a password, as the API shows it; write the real one, or \${NAME} for a variable`,
  );
}
