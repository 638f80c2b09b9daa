// Reads a block list: hosts and domains into a set, and Adblock filters into an engine.
import { InputError } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import type { BuiltFilters } from './adblock.js';
import { BLOCK_LIST_FORMS, entriesOf } from './block-entries.js';
import { hostsOfClashItem, hostsOfLine } from './block-hosts.js';
import { domainSetOf, type DomainSet } from './domain-set.js';

export interface ListCounts {
  readonly domains: number;
  readonly filters: number;
  /** Lines that are none of these, and filters that cannot apply in a proxy. */
  readonly passedOver: number;
}

/** Plain data, which can come from another thread. */
export interface ParsedBlockList extends ListCounts {
  /** `example.com` for that host, and `*.example.com` for its sub-domains. */
  readonly hosts: DomainSet;
  readonly adblock: BuiltFilters | undefined;
  readonly warnings: readonly string[];
}

const ADBLOCK_SYNTAX =
  /^[ \t]*(?:\[Adblock|!|\||@@|[&?$]|\/(?!\/\s)|-(?![\s-])|\*(?!\.)|[^#\s]*#[@?$%]?#[^#\s]|[^#\s]+[$^])/im;
const COMMENT = /^(?:#(?![@?$%]?#[^#\s])|!|;|\/\/\s|\[Adblock)/i;

export async function parseBlockList(text: string): Promise<ParsedBlockList> {
  const { entries, syntax, warnings: aboutShape } = entriesOf(text);
  const warnings = [...aboutShape];
  const mayHoldFilters = syntax === 'lines' && ADBLOCK_SYNTAX.test(text);
  const library = mayHoldFilters ? await import('./adblock.js') : undefined;
  const hosts: string[] = [];
  const others: string[] = [];
  let domains = 0;
  for (const entry of library?.followDirectives(entries, warnings) ?? entries) {
    if (COMMENT.test(entry)) continue;
    const found = syntax === 'clash' ? hostsOfClashItem(entry) : hostsOfLine(entry, mayHoldFilters);
    if (!found) others.push(entry);
    for (const forms of found ?? []) hosts.push(...forms);
    domains += found?.length ?? 0;
    if (domains + others.length > LIMITS.blockListEntries) {
      throw new InputError(`has more than ${LIMITS.blockListEntries} entries`);
    }
  }

  const adblock = library?.buildFilters(others);
  const filters = adblock?.count ?? 0;
  const counts = { domains, filters, passedOver: others.length - filters };
  warnings.push(...warningsAbout(counts));
  return { ...counts, hosts: domainSetOf(hosts), adblock, warnings };
}

function warningsAbout({ domains, filters, passedOver }: ListCounts): string[] {
  const read = domains + filters;
  if (read === 0) {
    return [`holds no host, domain or network filter, so it matches nothing; ${BLOCK_LIST_FORMS}`];
  }
  if (passedOver <= read) return [];
  return [
    `${passedOver} of its ${read + passedOver} entries were passed over; ${BLOCK_LIST_FORMS}`,
  ];
}

export function countsOfLists(
  lists: ReadonlyMap<string, ListCounts>,
): (ListCounts & { path: string })[] {
  return [...lists].map(([path, { domains, filters, passedOver }]) => ({
    path,
    domains,
    filters,
    passedOver,
  }));
}
