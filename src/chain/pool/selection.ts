// Picks a member of a pool.
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import { hash32 } from '../../common/hash.js';
import type { Hop } from '../../rules/compile.js';
import type { Member } from '../../rules/members.js';

export type Filter = (member: Member) => boolean;

const MAX_PREFERRED_MEMBERS = 10_000;

const selectors = new WeakMap<Hop, Selector>();

export function selectorOf(hop: Hop): Selector {
  const selector = selectors.get(hop) ?? new Selector(hop);
  selectors.set(hop, selector);
  return selector;
}

export class Selector {
  private readonly seeds: Int32Array;
  /** Cached, because scoring a long list for every request is slow. */
  private readonly preferredMembers = new LRUCache<string, Member>(atMost(MAX_PREFERRED_MEMBERS));
  private membersById: Map<string, Member> | undefined;
  private membersByAccount: Map<number, Member> | undefined;
  private nextIndex = 0;

  constructor(private readonly hop: Hop) {
    this.seeds = Int32Array.from(hop.members, ({ seed }) => seed);
  }

  byId(id: string): Member | undefined {
    this.membersById ??= new Map(this.hop.members.map((member) => [member.id, member]));
    return this.membersById.get(id);
  }

  byAccount(account: number): Member | undefined {
    this.membersByAccount ??= new Map(this.hop.members.map((member) => [member.account, member]));
    return this.membersByAccount.get(account);
  }

  /** With no key, the members take turns. */
  pick(key: string | undefined, isUsable: Filter): Member | undefined {
    if (this.hop.keepsMember && key !== undefined) return this.sticky(key, isUsable);
    const { members } = this.hop;
    const isRandom = this.hop.select === 'random';
    const start = isRandom ? Math.floor(Math.random() * members.length) : this.nextIndex;
    for (let step = 0; step < members.length; step++) {
      const index = (start + step) % members.length;
      const member = members[index] as Member;
      if (!isUsable(member)) continue;
      this.nextIndex = index + 1;
      return member;
    }
    return undefined;
  }

  private sticky(key: string, isUsable: Filter): Member | undefined {
    let preferred = this.preferredMembers.get(key);
    if (!preferred) {
      preferred = this.highestScoring(key, () => true);
      this.preferredMembers.set(key, preferred);
    }
    return preferred && isUsable(preferred) ? preferred : this.highestScoring(key, isUsable);
  }

  /** Rendezvous hashing: a score depends on the key and the member alone, so daemons agree. */
  private highestScoring(key: string, isUsable: Filter): Member | undefined {
    const keyHash = hash32(key);
    let best: Member | undefined;
    let bestScore = -1;
    for (let index = 0; index < this.seeds.length; index++) {
      const score = scramble(keyHash ^ (this.seeds[index] as number));
      if (score <= bestScore) continue;
      const member = this.hop.members[index] as Member;
      if (!isUsable(member)) continue;
      best = member;
      bestScore = score;
    }
    return best;
  }
}

/** Makes every output bit depend on every input bit. The constants are MurmurHash3's. */
function scramble(input: number): number {
  let bits = Math.imul(input ^ (input >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
