import type { DirectRow } from '../costs/estimate/direct-traffic.js';
import { Estimator, type Estimate } from '../costs/estimate/estimator.js';
import { readConfig } from '../options/config-source.js';
import type { Options } from '../options/flags.js';
import { OptionReader, path } from '../options/reader.js';
import { RuleFiles } from '../options/rule-files.js';
import { resolveSettings } from '../options/settings.js';
import { compileRules } from '../rules/compile.js';
import { EMPTY_DOCUMENT } from '../rules/config/document.js';
import { effectiveDocument } from '../rules/config/overrides.js';
import { Lists } from '../rules/lists/lists.js';
import { paidSections, section, shortened, titled } from './cost-tables.js';
import { count, money, percent, printable, printableJson, size } from './format.js';
import { readFiles } from './read-files.js';

/** Stands for the end proxy of someone who has named none. Like any other, it is never dialled. */
const ASSUMED_UPSTREAM = 'http://end-proxy.invalid:8000';

/** Goes by the flags alone. It sends nothing, opens no port and leaves the data folder alone. */
export async function estimate(
  options: Options,
  files: readonly string[],
  { json }: { json?: boolean },
): Promise<void> {
  const hasChain = await namesChain(options);
  const settings = await resolveSettings(
    hasChain ? options : { ...options, upstream: ASSUMED_UPSTREAM },
  );
  const document = effectiveDocument({ ...settings, stored: EMPTY_DOCUMENT });
  const rules = await compileRules(document, await Lists.open(settings.lists));
  const estimator = await Estimator.open(rules, settings);
  await readFiles(files, (name, file) => estimator.add(name, file));
  const result = estimator.result();
  result.warnings.unshift(...settings.warnings);
  console.log(json ? printableJson(result) : describe(result, hasChain));
}

async function namesChain(options: Options): Promise<boolean> {
  if (options.upstream !== undefined) return true;
  const file = new OptionReader(options).optional('config', path);
  const { sections } = await readConfig(file, {}, new RuleFiles());
  return Boolean(sections.chain?.hops.length);
}

function describe(result: Estimate, hasChain: boolean): string {
  const { directHosts, directUrls, approximate, warnings, baseline, directBytes } = result;
  const headings = ['Requests', 'Bytes', 'Sent'];
  const cells = ({ requests, bytes, anonymous }: DirectRow): string[] => [
    count(requests),
    size(bytes),
    anonymous ? 'anonymously' : 'whole, with any cookies',
  ];
  const notes = [
    directBytes === 0 && 'Nothing would leave from your own address.',
    !hasChain && 'No --upstream was given, so this assumes one end proxy.',
    baseline.cost === 0 && 'No hop has a price; give --cost-per-gb, or costPerGb in --config.',
    ...warnings.map((warning) => `Warning: ${printable(warning)}.`),
  ];
  return [
    summary(result),
    ...paidSections(result),
    section(
      titled('Hosts that would see your own address', 'direct', approximate),
      ['Host', ...headings],
      directHosts.map((row) => [row.host, ...cells(row)]),
    ),
    section(
      titled('URLs that would leave from your own address', 'direct', approximate),
      ['URL', ...headings],
      directUrls.map((row) => [shortened(row.url), ...cells(row)]),
    ),
    notes.filter(Boolean).join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n');
}

function summary(result: Estimate): string {
  const { requests, pages, paidBytes, cost, baseline } = result;
  const priced = (amount: number): string => {
    if (amount === 0) return '';
    const rate = pages > 0 ? ` (${money((1_000 * amount) / pages)} for 1,000 pages)` : '';
    return `, costing ${money(amount)}${rate}`;
  };
  const saved = baseline.paidBytes - paidBytes;
  const change = `${size(Math.abs(saved))}, ${percent(Math.abs(saved), baseline.paidBytes)}`;
  return [
    `Requests  ${count(requests)}, for ${count(pages)} ${pages === 1 ? 'page' : 'pages'}`,
    `Baseline  ${size(baseline.paidBytes)} with everything paid${priced(baseline.cost)}`,
    `Paid      ${size(paidBytes)}${priced(cost)}`,
    `Direct    ${size(result.directBytes)}`,
    `Blocked   ${size(result.blockedBytes)}`,
    `Cached    ${size(result.cachedBytes)}`,
    `${saved < 0 ? 'Added' : 'Saved'}     ${change} of the baseline`,
  ].join('\n');
}
