import { isDeepStrictEqual } from 'node:util';
import { hasSessionPlaceholder } from '../common/end-proxy.js';
import { mapInSlices } from '../common/slices.js';
import { hopsOf } from './config/chain.js';
import { rulesIn } from './config/document.js';
import { Lists } from './lists/lists.js';
import { compileLoginVars, type LoginVars } from './login-vars.js';
import { compileMatcher, type Predicate } from './match/matcher.js';
import { RuleList } from './match/rule-list.js';
import { hasSamePool, membersOf, type Member } from './members.js';
import type {
  Budget,
  ChainConfig,
  HopConfig,
  Rotation,
  RuleKind,
  RuleListName,
  RulesDocument,
  ThrottleRule,
} from './schema.js';
import { compileSigns, expandStatuses, type BlockSigns } from './signs.js';

const DEFAULT_BACKOFF_STATUSES = [403, 407, 429, 451, '5xx'];

export interface Hop extends BlockSigns {
  readonly name: string;
  /** None for a direct hop. */
  readonly members: readonly Member[];
  readonly vars: LoginVars | undefined;
  readonly applies: Predicate | undefined;
  readonly anonymous: boolean;
  /** `applies` also sees a file that a script fetches as the asset that it is. */
  readonly fetchedFiles: boolean;
  readonly timeoutMs: number | undefined;
  readonly backoffOnConnectError: boolean;
  readonly select: NonNullable<HopConfig['select']>;
  /** Whether an exit stays with the member that it was first given. */
  readonly keepsMember: boolean;
  readonly rotate: Rotation;
  readonly tries: number;
  readonly spareConnections: number | undefined;
  readonly maxConnections: number | undefined;
  readonly maxResponseBytes: number | undefined;
  readonly costPerGb: number;
  readonly budget: Budget | undefined;
}

/** Its signs are those of hops that have none of their own. */
export interface Chain extends BlockSigns {
  readonly hops: readonly Hop[];
  readonly maxBackoffs: number;
  readonly backoffUnsafeMethods: boolean;
  readonly learn: boolean;
  readonly tunnelFallback: boolean;
  readonly visits: boolean;
  /** The accounts under which it has members that differ only in their passwords. */
  readonly sharedAccounts: ReadonlySet<number>;
  /** How many of its members have `{session}` in their login. */
  readonly gateways: number;
}

/** An immutable snapshot. A request keeps the one that it started with. */
export interface Rules extends Readonly<Record<RuleKind, RuleList>> {
  readonly document: RulesDocument;
  readonly throttle: RuleList<ThrottleRule>;
  readonly chain: Chain;
  readonly lists: Lists;
}

/** It lets requests run meanwhile, and does not compile again what `previous` has. */
export async function compileRules(
  document: RulesDocument,
  lists = Lists.none,
  previous?: Rules,
): Promise<Rules> {
  const reusable = previous?.lists === lists ? previous : undefined;
  const list = async (kind: RuleListName): Promise<RuleList> => {
    const rules = rulesIn(document, kind);
    if (reusable && isDeepStrictEqual(rulesIn(reusable.document, kind), rules))
      return reusable[kind];
    const tests = await mapInSlices(rules, (rule) => compileMatcher(rule, lists, kind === 'block'));
    return new RuleList(rules, tests);
  };
  const isSameChain = reusable?.document.chain === document.chain;
  return {
    document,
    lists,
    block: await list('block'),
    passthrough: await list('passthrough'),
    tunnel: await list('tunnel'),
    throttle: await list('throttle'),
    chain: isSameChain ? reusable.chain : await compileChain(document.chain, lists, previous),
  };
}

async function compileChain(config: ChainConfig, lists: Lists, previous?: Rules): Promise<Chain> {
  const { backoffStatuses = DEFAULT_BACKOFF_STATUSES, backoffOn, backoffOnConnectError } = config;
  const inherited = { backoffStatuses, backoffOn, backoffOnConnectError };
  const earlier = previous ? hopsOf(previous.document.chain) : [];
  const hops: Hop[] = [];
  for (const hop of hopsOf(config)) {
    const same = previous?.chain.hops[earlier.findIndex((other) => hasSamePool(hop, other))];
    hops.push(compileHop({ ...inherited, ...hop }, same?.members ?? (await membersOf(hop)), lists));
  }
  return {
    hops,
    maxBackoffs: config.maxBackoffs ?? Infinity,
    ...compileBlockSigns(inherited),
    backoffUnsafeMethods: config.backoffUnsafeMethods ?? false,
    learn: config.learn ?? false,
    tunnelFallback: config.tunnelFallback ?? false,
    visits: config.visits ?? true,
    ...(await surveyMembers(hops)),
  };
}

async function surveyMembers(hops: Hop[]): Promise<Pick<Chain, 'sharedAccounts' | 'gateways'>> {
  const idsByAccount = new Map<number, string>();
  const sharedAccounts = new Set<number>();
  let gateways = 0;
  for (const { members } of hops) {
    await mapInSlices(members, (member) => {
      const { id, account } = member;
      if ((idsByAccount.get(account) ?? id) !== id) sharedAccounts.add(account);
      idsByAccount.set(account, id);
      if (hasSessionPlaceholder(member)) gateways++;
    });
  }
  return { sharedAccounts, gateways };
}

export function compileHop(
  hop: HopConfig,
  members: readonly Member[] = [],
  lists = Lists.none,
): Hop {
  const isPool = members.length > 1;
  const keepsMember = hop.select !== 'round-robin' && hop.select !== 'random';
  const takesTurns = !keepsMember || hop.rotate === 'request' || hop.rotate === 'connection';
  // A lone end proxy may be a gateway, which has as many exits as it is asked for.
  const exits = members.length === 1 ? Infinity : Math.max(members.length, 1);
  return {
    name: hop.name,
    members,
    vars: compileLoginVars(hop.vars, members),
    applies: hop.onlyApplies && compileMatcher(hop.onlyApplies, lists),
    anonymous: hop.anonymous ?? false,
    fetchedFiles: hop.fetchedFiles ?? false,
    timeoutMs: hop.timeout && Math.round(hop.timeout * 1000),
    backoffOnConnectError: hop.backoffOnConnectError ?? false,
    ...compileBlockSigns(hop),
    select: hop.select ?? 'sticky',
    keepsMember,
    rotate: hop.rotate ?? (isPool || members.some(hasSessionPlaceholder) ? 'block' : 'connection'),
    tries: Math.min(hop.tries ?? 1, exits),
    // Where members take turns, the next tunnel is unlikely to go to the same one.
    spareConnections: hop.spareConnections ?? (isPool && takesTurns ? 0 : undefined),
    maxConnections: hop.maxConnections,
    maxResponseBytes: hop.maxResponseBytes,
    costPerGb: hop.costPerGb ?? 0,
    budget: hop.budget,
  };
}

/** Whoever has changed the statuses has said what a block is, so they get no signs unasked. */
function compileBlockSigns(config: Pick<HopConfig, 'backoffStatuses' | 'backoffOn'>): BlockSigns {
  const backoffStatuses = expandStatuses(config.backoffStatuses ?? []);
  const isDefault = isDeepStrictEqual(backoffStatuses, expandStatuses(DEFAULT_BACKOFF_STATUSES));
  return {
    backoffStatuses,
    backoffOn: compileSigns(config.backoffOn ?? (isDefault ? ['known'] : [])),
  };
}
