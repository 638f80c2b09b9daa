import type { StartReason } from '../api/explain.js';
import type { Attempt } from '../api/traffic.js';
import type { Exchange, Reply } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Attribution } from '../http/metering.js';
import type { Rules } from '../rules/compile.js';
import type { Decision } from '../rules/decision.js';

/** What was decided for one request, and what has happened to it since. */
export interface RequestContext {
  /** Both are renewed if the rules change while it waits for a throttle. */
  rules: Rules;
  decision: Decision;
  readonly attempts: Attempt[];
  /** One for each of `attempts`, if their bytes are to be reported. */
  readonly attributions?: Attribution[];
  /** The label that its session had when it came. */
  readonly label?: string | undefined;
  readonly isAsset?: boolean;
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
  /** Set if a throttle rule matches: what each attempt must wait for, and how long all have. */
  throttle?: AttemptThrottle | undefined;
  waitedMs?: number | undefined;
  /** When its latest wait ended, by `performance.now()`; Infinity while it waits. */
  waitEndedAt?: number | undefined;
}

export interface AttemptThrottle {
  /** Resolves to an error if the turn does not come. `exit` names the address that the site sees. */
  turnAt(exit: string): Promise<Turn | ProxyError>;
}

/** Leave to make one attempt. If the attempt is not made, the request's next may use it. */
export interface Turn {
  readonly isFirst: boolean;
  /** The rules have changed since its request was decided. */
  readonly isOutdated: boolean;
  /** Call when the request goes out. */
  readonly noteSent: () => void;
  /** Call with the answer's head, or with nothing if the attempt failed. */
  end(reply?: Reply): void;
}

/** The rules changed or the session was rotated while a first attempt waited, so the request is to be planned again. */
export class StaleRoute extends Error {}

/** What is known of a request before any handler has seen it. */
export type Routing = Pick<RequestContext, 'rules' | 'decision'>;

/** What the cache holds for a request. `varies`: only answers to requests with other fields. */
export type Stored = 'fresh' | 'stale' | 'varies';

/** Answers a request or passes it on. It rejects with a ProxyError. */
export type Handler = (exchange: Exchange, context: RequestContext) => Promise<Reply>;

export function throwIfBlocked({ action, rule }: Decision): void {
  if (action === 'block') throw new ProxyError('denied', `blocked by the rule ${rule?.id}`);
}

/** Whether this status means "blocked" to the chain, or to any hop that the request could take. */
export function isBackoffStatus({ rules, decision }: Routing, status: number): boolean {
  const lists = [rules.chain, ...decision.hops];
  return lists.some(({ backoffStatuses }) => backoffStatuses.has(status));
}
