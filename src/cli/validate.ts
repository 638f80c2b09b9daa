import { maskProxy } from '../common/end-proxy.js';
import { unknownVariableWarnings } from '../options/environment.js';
import type { Options } from '../options/flags.js';
import { resolveSettings } from '../options/settings.js';
import { compileRules } from '../rules/compile.js';
import { EMPTY_DOCUMENT } from '../rules/config/document.js';
import { effectiveDocument } from '../rules/config/overrides.js';
import { warningsAbout } from '../rules/config/warnings.js';
import { countsOfLists } from '../rules/lists/block-list.js';
import { RULE_LISTS } from '../rules/schema.js';
import { printable, printableJson, table } from './format.js';

const MEMBERS_SHOWN = 3;

interface Report {
  readonly hops: { name: string; members: string[] }[];
  readonly rules: Record<string, number>;
  readonly lists: ReturnType<typeof countsOfLists>;
  readonly warnings: string[];
}

/** Reads the flags and their files as the daemon would. It opens no port and changes nothing. */
export async function validate(options: Options, { json }: { json?: boolean }): Promise<void> {
  const settings = await resolveSettings(options);
  const document = effectiveDocument({ ...settings, stored: EMPTY_DOCUMENT });
  const { chain } = await compileRules(document);
  const report: Report = {
    hops: chain.hops.map(({ name, members }) => ({ name, members: members.map(maskProxy) })),
    rules: Object.fromEntries(
      RULE_LISTS.flatMap((kind) => (document[kind] ? [[kind, document[kind].length]] : [])),
    ),
    lists: countsOfLists(settings.lists),
    warnings: [
      ...unknownVariableWarnings(process.env),
      ...settings.warnings,
      ...warningsAbout(document),
    ],
  };
  console.log(json ? printableJson(report) : describe(report));
}

function describe({ hops, rules, lists, warnings }: Report): string {
  const hopRows = hops.map(({ name, members }) => [
    name,
    String(members.length),
    sampleOf(members),
  ]);
  const listRows = lists.map(({ path, domains, filters, passedOver }) =>
    [path, domains, filters, passedOver].map(String),
  );
  const counts = Object.entries(rules).map(([kind, count]) => `${count} ${kind}`);
  return [
    hops.length > 0 && table(['Hop', 'Members', 'End proxies'], hopRows),
    lists.length > 0 && table(['List', 'Domains', 'Filters', 'Passed over'], listRows),
    `Rules: ${counts.join(', ')}.`,
    warnings.map((warning) => `Warning: ${printable(warning)}`).join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n');
}

function sampleOf(members: readonly string[]): string {
  if (members.length === 0) return 'none: direct, from your own address';
  return members.slice(0, MEMBERS_SHOWN).join(', ') + (members.length > MEMBERS_SHOWN ? ', …' : '');
}
