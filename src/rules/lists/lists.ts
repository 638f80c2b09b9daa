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

  private readonly allFilters: readonly AdblockFilters[];

  private constructor(private readonly byPath: ReadonlyMap<string, List>) {
    this.allFilters = [...byPath.values()].flatMap(({ filters }) => filters ?? []);
  }

  static async open(parsed: ReadonlyMap<string, ParsedBlockList>): Promise<Lists> {
    const byPath = new Map<string, List>();
    for (const [path, { hosts, adblock }] of parsed) {
      const filters = adblock && new (await import('./adblock.js')).AdblockFilters(adblock);
      byPath.set(path, { hosts, filters });
    }
    return new Lists(byPath);
  }

  /**
   * The entry of this list that matches.
   * @param blocks If so, any list's exception or `$badfilter` lifts it, as in an ad blocker.
   * Otherwise only its own do.
   */
  entryFor(path: string, input: MatchInput, blocks: boolean): string | undefined {
    const list = this.byPath.get(path);
    if (!list) throw new Error(`the list ${path} was not read`);
    const peers = blocks ? this.allFilters : list.filters ? [list.filters] : [];
    const match = domainMatch(list.hosts, input, peers) ?? list.filters?.find(input, peers);
    if (!match || match.isImportant) return match?.filter;
    const isExcepted = peers.some((filters) => filters.excepts(input, peers));
    return isExcepted ? undefined : match.filter;
  }
}

function domainMatch(
  hosts: DomainSet,
  { host }: MatchInput,
  peers: readonly AdblockFilters[],
): FilterMatch | undefined {
  if (hosts.length === 0) return undefined;
  const isCancelled = (entry: string): boolean =>
    peers.some((peer) => peer.cancelsDomain(entry.replace('*.', '')));
  const filter = entriesMatching(host).find(
    (entry) => hasDomain(hosts, entry) && !isCancelled(entry),
  );
  return filter === undefined ? undefined : { filter, isImportant: false };
}
