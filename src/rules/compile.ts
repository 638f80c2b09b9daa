import { formatProxy, type EndProxy } from '../common/end-proxy.js';
import { sha256 } from '../common/hash.js';
import { hopsOf, proxyUrlsOf, withHopCredentials } from './config/chain.js';
import { parseProxy } from './config/proxy-formats.js';
import { compileMatcher, type Predicate } from './match/matcher.js';
import { RuleList } from './match/rule-list.js';
import type { Budget, ChainConfig, HopConfig, RuleKind, RulesDocument } from './schema.js';

const DEFAULT_BACKOFF_STATUSES = [403, 407, 429, 451, '5xx'];

export interface Hop {
  readonly name: string;
  /** None for a direct hop. */
  readonly members: readonly EndProxy[];
  readonly applies: Predicate | undefined;
  readonly anonymous: boolean;
  readonly timeoutMs: number | undefined;
  readonly backoffOnConnectError: boolean;
  readonly backoffStatuses: ReadonlySet<number>;
  readonly select: NonNullable<HopConfig['select']>;
  readonly tries: number;
  readonly costPerGb: number;
  readonly budget: Budget | undefined;
}

export interface Chain {
  readonly hops: readonly Hop[];
  readonly maxBackoffs: number;
  /** For hops that have no list of their own. */
  readonly backoffStatuses: ReadonlySet<number>;
  readonly backoffUnsafeMethods: boolean;
  readonly learn: boolean;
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
  const statuses = config.backoffStatuses ?? DEFAULT_BACKOFF_STATUSES;
  const inherited = {
    backoffStatuses: statuses,
    backoffOnConnectError: config.backoffOnConnectError,
  };
  return {
    hops: hopsOf(config).map((hop) => compileHop({ ...inherited, ...hop })),
    maxBackoffs: config.maxBackoffs ?? Infinity,
    backoffStatuses: new Set(statuses.flatMap(expandStatus)),
    backoffUnsafeMethods: config.backoffUnsafeMethods ?? false,
    learn: config.learn ?? false,
  };
}

export function compileHop(hop: HopConfig): Hop {
  const members = new Map<string, EndProxy>();
  for (const written of proxyUrlsOf(hop)) {
    const proxy = withHopCredentials(parseProxy(written), hop);
    const id = sha256(formatProxy(proxy)).slice(0, 24);
    members.set(id, { ...proxy, id });
  }
  return {
    name: hop.name,
    members: [...members.values()],
    applies: hop.onlyApplies && compileMatcher(hop.onlyApplies),
    anonymous: hop.anonymous ?? false,
    timeoutMs: hop.timeout && Math.round(hop.timeout * 1000),
    backoffOnConnectError: hop.backoffOnConnectError ?? false,
    backoffStatuses: new Set(hop.backoffStatuses?.flatMap(expandStatus)),
    select: hop.select ?? 'sticky',
    tries: Math.min(hop.tries ?? 1, Math.max(members.size, 1)),
    costPerGb: hop.costPerGb ?? 0,
    budget: hop.budget,
  };
}

function expandStatus(status: number | string): number[] {
  if (!/xx$/i.test(String(status))) return [Number(status)];
  const first = Number(String(status)[0]) * 100;
  return Array.from({ length: 100 }, (_, offset) => first + offset);
}
