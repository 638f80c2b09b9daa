import type { StartReason } from '../api/explain.js';
import type { Attempt } from '../api/traffic.js';
import type { Exchange, Reply } from '../http/exchange.js';
import type { Rules } from '../rules/compile.js';
import type { Decision } from '../rules/decision.js';

/** What was decided for one request, and what has happened to it since. */
export interface RequestContext {
  readonly rules: Rules;
  readonly decision: Decision;
  readonly attempts: Attempt[];
  /** Set by the chain: why it began where it did, and the site of the request's visit. */
  start?: StartReason;
  visit?: string | undefined;
  /** Set by the chain, for an asset that no anonymous hop served. */
  whyPaid?: string | undefined;
  /** Set by the chain: the reply is a block, or an anonymous answer that may be the wrong one. */
  isUncacheable?: boolean;
  /** Set by a handler that supplied the body itself. */
  servedBy?: 'cache' | 'tape';
  /** With `servedBy: 'cache'`: the bytes that did not have to be fetched. */
  cachedBytes?: number;
  /** The parameters of our Cache-Status member (RFC 9211), such as `hit` or `fwd=miss`. */
  cacheStatus?: string;
}

/** Answers a request or passes it on. It rejects with a ProxyError. */
export type Handler = (exchange: Exchange, context: RequestContext) => Promise<Reply>;

/** Whether this status means "blocked" to the chain, or to any hop that the request could take. */
export function isBackoffStatus({ rules, decision }: RequestContext, status: number): boolean {
  const lists = [rules.chain, ...decision.hops];
  return lists.some(({ backoffStatuses }) => backoffStatuses.has(status));
}
