import type { EndProxy } from '../common/end-proxy.js';
import type { Release } from '../common/slow-start.js';
import type { Exchange } from '../http/exchange.js';
import type { Chain, Hop } from '../rules/compile.js';
import type { PrivateAssets } from './anonymous/private-assets.js';
import type { Validators } from './anonymous/validators.js';
import type { HostBreakers } from './breakers.js';
import type { HealthTracker } from './health.js';
import { Selector, type Filter } from './selection.js';

/** The route of one attempt: a hop and, unless it is direct, one of its end proxies. */
export interface Egress {
  readonly hop: Hop;
  readonly member: EndProxy | undefined;
  /** On an anonymous hop: to be told whether its answer could be used. */
  readonly release?: Release;
}

/** What earlier requests have shown about hops and end proxies. */
export interface UpstreamState {
  readonly health: HealthTracker;
  readonly breakers: HostBreakers;
  readonly privateAssets: PrivateAssets;
  readonly validators: Validators;
  readonly isSpent: (hop: Hop) => boolean;
}

export interface SelectionKey {
  readonly host: string;
  /** What a sticky pool hashes: the session's name, or the host if there is no session. */
  readonly key: string;
}

const MAX_REPLACEMENTS = 3;
const selectors = new WeakMap<Hop, Selector>();

export const hopKey = (hop: Hop): string => `hop:${hop.name}`;
export const memberKey = (member: EndProxy): string => `member:${member.id}`;

/** The hop of each attempt that `tries` and `maxBackoffs` allow, in order. */
export function allowedAttempts(hops: readonly Hop[], { maxBackoffs }: Chain): readonly Hop[] {
  const hasRetries = hops.some((hop) => hop.tries > 1);
  const allowedHops = hasRetries ? hops.flatMap((hop) => Array<Hop>(hop.tries).fill(hop)) : hops;
  return allowedHops.length > 1 + maxBackoffs ? allowedHops.slice(0, 1 + maxBackoffs) : allowedHops;
}

/** Chooses the egress of each attempt of one request. It may skip hops, but never adds one. */
export class AttemptPlan {
  private readonly allowedHops: readonly Hop[];
  private position = 0;
  private readonly tried: EndProxy[] = [];
  private replacements = 0;

  constructor(
    hops: readonly Hop[],
    private readonly chain: Chain,
    private readonly selectionKey: SelectionKey,
    private readonly upstreamState: UpstreamState,
  ) {
    this.allowedHops = allowedAttempts(hops, chain);
  }

  async next(exchange: Exchange, needsWhole = false): Promise<Egress | undefined> {
    while (this.position < this.allowedHops.length) {
      const hop = this.allowedHops[this.position++] as Hop;
      if (this.upstreamState.isSpent(hop) || this.skips(hop)) continue;
      const egress = hop.members.length === 0 ? { hop, member: undefined } : this.egressOn(hop);
      if (!egress || (hop.anonymous && needsWhole)) continue;
      if (!hop.anonymous || hop === this.allowedHops.at(-1)) return egress;
      const release = await this.upstreamState.privateAssets.admit(exchange);
      if (release) return { ...egress, release };
    }
    return undefined;
  }

  /** Another member of the same hop. It does not count against `maxBackoffs`. */
  replace({ hop }: Egress): Egress | undefined {
    if (this.replacements === MAX_REPLACEMENTS) return undefined;
    const egress = this.egressOn(hop);
    if (egress) this.replacements++;
    return egress;
  }

  /** The last allowed hop is never skipped, or the request would have no route. */
  private skips(hop: Hop): boolean {
    if (!this.chain.learn || hop === this.allowedHops.at(-1)) return false;
    return this.upstreamState.breakers.skips(this.selectionKey.host, hopKey(hop));
  }

  private egressOn(hop: Hop): Egress | undefined {
    const member = hop.members.length === 1 ? hop.members[0] : this.pick(hop);
    if (!member || this.tried.includes(member)) return undefined;
    this.tried.push(member);
    return { hop, member };
  }

  private pick(hop: Hop): EndProxy | undefined {
    const { health, breakers } = this.upstreamState;
    const { host, key } = this.selectionKey;
    const isUntried: Filter = (member) => !this.tried.includes(member);
    const isAvailable: Filter = (member) => isUntried(member) && !health.isResting(member);
    const isAccepted: Filter = (member) =>
      isAvailable(member) && !(this.chain.learn && breakers.skips(host, memberKey(member)));

    const selector = selectors.get(hop) ?? new Selector(hop);
    selectors.set(hop, selector);
    return (
      selector.pick(key, isAccepted) ??
      selector.pick(key, isAvailable) ??
      selector.pick(key, isUntried)
    );
  }
}
