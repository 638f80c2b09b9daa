import { isDeepStrictEqual } from 'node:util';
import { formatProxy, hasSessionPlaceholder, type EndProxy } from '../common/end-proxy.js';
import { sha256 } from '../common/hash.js';
import { hopsOf, proxyUrlsOf, withHopCredentials } from './config/chain.js';
import { parseProxy } from './config/proxy-formats.js';
import { compileLoginVars, type LoginVars } from './login-vars.js';
import { compileMatcher, type Predicate } from './match/matcher.js';
import { RuleList } from './match/rule-list.js';
import type {
  Budget,
  ChainConfig,
  HopConfig,
  Rotation,
  RuleKind,
  RulesDocument,
} from './schema.js';
import { compileSigns, expandStatuses, type BlockSigns } from './signs.js';

const DEFAULT_BACKOFF_STATUSES = [403, 407, 429, 451, '5xx'];

export interface Hop extends BlockSigns {
  readonly name: string;
  /** None for a direct hop. */
  readonly members: readonly EndProxy[];
  readonly vars: LoginVars | undefined;
  readonly applies: Predicate | undefined;
  readonly anonymous: boolean;
  readonly timeoutMs: number | undefined;
  readonly backoffOnConnectError: boolean;
  readonly select: NonNullable<HopConfig['select']>;
  readonly rotate: Rotation;
  readonly tries: number;
  readonly costPerGb: number;
  readonly budget: Budget | undefined;
}

/** Its signs are those of hops that have none of their own. */
export interface Chain extends BlockSigns {
  readonly hops: readonly Hop[];
  readonly maxBackoffs: number;
  readonly backoffUnsafeMethods: boolean;
  readonly learn: boolean;
  readonly visits: boolean;
}

/** An immutable snapshot. A request keeps the one that it started with. */
export interface Rules extends Readonly<Record<RuleKind, RuleList>> {
  readonly document: RulesDocument;
  readonly chain: Chain;
}

/** Sections that are the very same objects as in `previous` are not compiled again. */
export function compileRules(document: RulesDocument, previous?: Rules): Rules {
  const list = (kind: RuleKind): RuleList =>
    previous?.document[kind] === document[kind] ? previous[kind] : new RuleList(document[kind]);
  const isSameChain = previous?.document.chain === document.chain;
  return {
    document,
    block: list('block'),
    passthrough: list('passthrough'),
    tunnel: list('tunnel'),
    chain: isSameChain ? previous.chain : compileChain(document.chain),
  };
}

function compileChain(config: ChainConfig): Chain {
  const { backoffStatuses = DEFAULT_BACKOFF_STATUSES, backoffOn, backoffOnConnectError } = config;
  const inherited = { backoffStatuses, backoffOn, backoffOnConnectError };
  return {
    hops: hopsOf(config).map((hop) => compileHop({ ...inherited, ...hop })),
    maxBackoffs: config.maxBackoffs ?? Infinity,
    ...compileBlockSigns(inherited),
    backoffUnsafeMethods: config.backoffUnsafeMethods ?? false,
    learn: config.learn ?? false,
    visits: config.visits ?? true,
  };
}

export function compileHop(hop: HopConfig): Hop {
  const members = membersOf(hop);
  const isPool = members.length > 1;
  // A lone end proxy may be a gateway, which has as many exits as it is asked for.
  const exits = members.length === 1 ? Infinity : Math.max(members.length, 1);
  return {
    name: hop.name,
    members,
    vars: compileLoginVars(hop.vars, members),
    applies: hop.onlyApplies && compileMatcher(hop.onlyApplies),
    anonymous: hop.anonymous ?? false,
    timeoutMs: hop.timeout && Math.round(hop.timeout * 1000),
    backoffOnConnectError: hop.backoffOnConnectError ?? false,
    ...compileBlockSigns(hop),
    select: hop.select ?? 'sticky',
    rotate: hop.rotate ?? (isPool || members.some(hasSessionPlaceholder) ? 'block' : 'connection'),
    tries: Math.min(hop.tries ?? 1, exits),
    costPerGb: hop.costPerGb ?? 0,
    budget: hop.budget,
  };
}

function membersOf(hop: HopConfig): EndProxy[] {
  const members = new Map<string, EndProxy>();
  for (const written of proxyUrlsOf(hop)) {
    const proxy = withHopCredentials(parseProxy(written), hop);
    const id = sha256(formatProxy(proxy)).slice(0, 24);
    members.set(id, { ...proxy, id });
  }
  return [...members.values()];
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
