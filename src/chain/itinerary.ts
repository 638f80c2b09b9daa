import type { EndProxy } from '../common/end-proxy.js';
import type { Chain, Hop } from '../rules/compile.js';
import type { Health } from './health.js';
import type { Lessons } from './lessons.js';
import { Selector, type Filter } from './selection.js';

/** One way out: a hop, and unless it is direct, one of its end proxies. */
export interface Leg {
  readonly hop: Hop;
  readonly member: EndProxy | undefined;
}

/** What is known about the ways out, across requests. */
export interface Knowledge {
  readonly health: Health;
  readonly lessons: Lessons;
  readonly isSpent: (hop: Hop) => boolean;
}

export interface Traveller {
  readonly host: string;
  /** What a sticky pool goes by: the session, or with none the host. */
  readonly key: string;
}

const MOST_REPLACEMENTS = 3;
const selectors = new WeakMap<Hop, Selector>();

export const hopWay = (hop: Hop): string => `hop:${hop.name}`;
export const memberWay = (member: EndProxy): string => `member:${member.id}`;

/** A hop for each attempt that `maxBackoffs` leaves room for. */
export function slotsOf(hops: readonly Hop[], { maxBackoffs }: Chain): readonly Hop[] {
  const hasRetries = hops.some((hop) => hop.tries > 1);
  const slots = hasRetries ? hops.flatMap((hop) => Array<Hop>(hop.tries).fill(hop)) : hops;
  return slots.length > 1 + maxBackoffs ? slots.slice(0, 1 + maxBackoffs) : slots;
}

/** The legs of one request, chosen one at a time. It can only leave out what the decision allows. */
export class Itinerary {
  private readonly slots: readonly Hop[];
  private position = 0;
  private readonly tried: EndProxy[] = [];
  private replacements = 0;

  constructor(
    hops: readonly Hop[],
    private readonly chain: Chain,
    private readonly traveller: Traveller,
    private readonly knowledge: Knowledge,
  ) {
    this.slots = slotsOf(hops, chain);
  }

  next(): Leg | undefined {
    while (this.position < this.slots.length) {
      const hop = this.slots[this.position++] as Hop;
      if (this.knowledge.isSpent(hop) || this.skips(hop)) continue;
      const leg = hop.members.length === 0 ? { hop, member: undefined } : this.legOn(hop);
      if (leg) return leg;
    }
    return undefined;
  }

  /** Another member of the same hop, at no cost in attempts. */
  replace({ hop }: Leg): Leg | undefined {
    if (this.replacements === MOST_REPLACEMENTS) return undefined;
    const leg = this.legOn(hop);
    if (leg) this.replacements++;
    return leg;
  }

  /** The last hop within reach is never skipped: there would be nothing to skip to. */
  private skips(hop: Hop): boolean {
    if (!this.chain.learn || hop === this.slots.at(-1)) return false;
    return this.knowledge.lessons.skips(this.traveller.host, hopWay(hop));
  }

  private legOn(hop: Hop): Leg | undefined {
    const member = hop.members.length === 1 ? hop.members[0] : this.pick(hop);
    if (!member || this.tried.includes(member)) return undefined;
    this.tried.push(member);
    return { hop, member };
  }

  private pick(hop: Hop): EndProxy | undefined {
    const { health, lessons } = this.knowledge;
    const { host, key } = this.traveller;
    const isUntried: Filter = (member) => !this.tried.includes(member);
    const isAwake: Filter = (member) => isUntried(member) && !health.isResting(member);
    const isWelcome: Filter = (member) =>
      isAwake(member) && !(this.chain.learn && lessons.skips(host, memberWay(member)));

    const selector = selectors.get(hop) ?? new Selector(hop);
    selectors.set(hop, selector);
    return (
      selector.pick(key, isWelcome) ?? selector.pick(key, isAwake) ?? selector.pick(key, isUntried)
    );
  }
}
