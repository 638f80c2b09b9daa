// Reads the rules' files again while the daemon serves. Another program may be writing them.
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../common/errors.js';
import type { ListCounts } from '../rules/lists/block-list.js';
import type { ChainConfig } from '../rules/schema.js';
import { versionOf, type FileState } from './rule-files.js';
import { readRuleSettingsInWorker, type RuleSettings, type RuleSource } from './rule-flags.js';

/** A file counts as whole if it is still the same this long after it was read. */
const SETTLE_MS = 300;

export function hasFilesToReread({ files }: RuleSettings): boolean {
  return [...files.values()].some(({ version }) => version !== undefined);
}

export async function rereadRules(source: RuleSource, last: RuleSettings): Promise<RuleSettings> {
  if (last.files.size === 0) {
    throw new InputError(
      'there is no file to read again; give --config, @FILE or --block-list',
      409,
    );
  }
  const [pipe] = [...last.files].find(([, { version }]) => version === undefined) ?? [];
  if (pipe) throw new InputError(`${pipe} is a pipe, which cannot be read again`, 409);

  const next = await readRuleSettingsInWorker(source);
  await sleep(SETTLE_MS);
  for (const [path, file] of next.files) {
    if (file.version !== (await versionOf(path))) {
      throw new InputError(`${path} is being written; reload once it is whole`, 409);
    }
    const before = last.files.get(path);
    if (before && seemsCut(before, file)) {
      throw new InputError(`${path} seems cut short; if it is whole, end it with a line break`);
    }
  }
  for (const [path, list] of next.lists) {
    if (entriesOf(list) > 0 || entriesOf(last.lists.get(path)) === 0) continue;
    throw new InputError(`${path} has lost all its entries; if that is meant, restart the daemon`);
  }
  refuseLostChain(last.overrides.chain, next.overrides.chain);
  return next;
}

/** It has become shorter, and either lost its last line break or is the old text up to mid-line. */
function seemsCut(before: FileState, { length, openText }: FileState): boolean {
  if (openText === undefined || length >= before.length) return false;
  return (
    before.openText === undefined ||
    (before.openText.startsWith(openText) && before.openText[length] !== '\n')
  );
}

function entriesOf(list: ListCounts | undefined): number {
  return list ? list.domains + list.filters : 0;
}

/** A config that is cut short may still be valid, and would send everything direct. */
function refuseLostChain(before: ChainConfig | undefined, after: ChainConfig | undefined): void {
  const hasEndProxy = (chain?: ChainConfig): boolean =>
    chain?.hops.some(({ proxyUrl }) => proxyUrl !== null) ?? false;
  if (!hasEndProxy(before) || hasEndProxy(after) || after?.hops.length === 0) return;
  throw new InputError(
    'the config no longer names an end proxy; if all is to go direct, write hops: [] in its chain',
  );
}
