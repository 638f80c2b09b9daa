// Who is on which member, for `select: least-used`. Each daemon of a fleet counts its own.
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import { LIMITS } from '../../common/limits.js';
import type { Hop } from '../../rules/compile.js';
import type { Member } from '../../rules/members.js';
import type { Exit } from '../visit/exit.js';
import { keyOf } from '../visit/memory.js';
import type { Filter } from './selection.js';

/** As long as a visit lasts. */
const IDLE_MS = 30 * 60_000;

/** A session or, for traffic with none, a site. */
export interface Occupant {
  readonly visitor: { readonly key: string; readonly isRetired: boolean };
  readonly site: string;
}

interface Place {
  readonly hop: string;
  readonly visitor: Occupant['visitor'];
  readonly exitKey: string;
  readonly memberId: string;
  readonly usedAt: number;
}

/** Goes by names and ids, so it survives a config change. */
export class Occupancy {
  private readonly places = new LRUCache<string, Place>(atMost(LIMITS.rememberedSessions));

  constructor(private readonly now: () => number = Date.now) {}

  memberOf(hop: Hop, occupant: Occupant, exit: Exit): string | undefined {
    const place = this.places.peek(placeKey(hop, occupant));
    return place?.exitKey === exit.key ? place.memberId : undefined;
  }

  note(hop: Hop, occupant: Occupant, exit: Exit, member: Member): void {
    this.places.set(placeKey(hop, occupant), {
      hop: hop.name,
      visitor: occupant.visitor,
      exitKey: exit.key,
      memberId: member.id,
      usedAt: this.now(),
    });
  }

  /** Narrows a filter to those of its members that have the fewest occupants. */
  leastUsedAmong(hop: Hop, isUsable: Filter): Filter {
    const counts = this.countsOn(hop);
    let fewest = Infinity;
    for (const member of hop.members) {
      const count = counts.get(member.id) ?? 0;
      if (count < fewest && isUsable(member)) fewest = count;
      if (fewest === 0) break;
    }
    return (member) => (counts.get(member.id) ?? 0) === fewest && isUsable(member);
  }

  private countsOn({ name }: Hop): Map<string, number> {
    const now = this.now();
    const counts = new Map<string, number>();
    for (const { hop, visitor, memberId, usedAt } of this.places.values()) {
      // The latest come first.
      if (now - usedAt >= IDLE_MS) break;
      if (hop === name && !visitor.isRetired) counts.set(memberId, (counts.get(memberId) ?? 0) + 1);
    }
    return counts;
  }
}

function placeKey({ name }: Hop, { visitor, site }: Occupant): string {
  return visitor.key ? keyOf('session', name, visitor.key) : keyOf('site', name, site);
}
