// How a visitor's facts are written in Redis: as `places`, each under a key such as `exit hop-1`.
import type { Position } from '../chain/visit/exit.js';
import type { SharedVisit } from '../chain/visit/visit.js';
import type { Fact } from '../chain/visit/visitor.js';

export type Place = Position | SharedVisit;

export const PIN = 'pin ';
export const VISIT = 'visit ';

export function placesOf(fact: Fact): [key: string, place: Place][] {
  if (fact.kind === 'pins') return fact.pins.map((pin) => [PIN + pin.hop, pin]);
  if (fact.kind === 'visit') return [[VISIT + fact.visit.site, fact.visit]];
  const { kind, position } = fact;
  return [[kind === 'latest' ? kind : `${kind} ${position.hop}`, position]];
}

/** None for a pin, which is read with all the others, or for a key that a later release wrote. */
export function factOf(key: string, place: Place, at: number): Fact | undefined {
  if ('site' in place) return { kind: 'visit', visit: place, usedAt: at };
  const [kind] = key.split(' ', 1);
  const isKnown = kind === 'latest' || kind === 'exit' || kind === 'member';
  return isKnown ? { kind, position: place } : undefined;
}
