import { entriesMatching } from '../match/hosts.js';
import type { MatchInput } from '../match/input.js';
import type { AdblockFilters, FilterMatch } from './adblock.js';
import type { ParsedBlockList } from './block-list.js';
import { hasDomain, type DomainSet } from './domain-set.js';

interface List {
  readonly hosts: DomainSet;
  readonly filters: AdblockFilters | undefined;
}

/** The lists that the flags and the config named, by their paths. */
export class Lists {
  static readonly none = new Lists(new Map());

  private constructor(private readonly byPath: ReadonlyMap<string, List>) {}

  static async open(parsed: ReadonlyMap<string, ParsedBlockList>): Promise<Lists> {
    const byPath = new Map<string, List>();
    for (const [path, { hosts, engine }] of parsed) {
      const filters = engine && new (await import('./adblock.js')).AdblockFilters(engine);
      byPath.set(path, { hosts, filters });
    }
    return new Lists(byPath);
  }

  /**
   * The entry of this list that matches.
   * @param blocks If so, any list's exception lifts it, as in an ad blocker. Otherwise only its own do.
   */
  entryFor(path: string, input: MatchInput, blocks: boolean): string | undefined {
    const list = this.byPath.get(path);
    if (!list) throw new Error(`the list ${path} was not read`);
    const match = domainMatch(list.hosts, input) ?? list.filters?.find(input);
    if (!match || match.isImportant) return match?.filter;
    const lists = blocks ? [...this.byPath.values()] : [list];
    const isExcepted = lists.some(({ filters }) => filters?.excepts(input));
    return isExcepted ? undefined : match.filter;
  }
}

function domainMatch(hosts: DomainSet, { host }: MatchInput): FilterMatch | undefined {
  if (hosts.length === 0) return undefined;
  const filter = entriesMatching(host).find((entry) => hasDomain(hosts, entry));
  return filter === undefined ? undefined : { filter, isImportant: false };
}
