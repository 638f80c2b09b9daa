// How a visitor's facts are written in Redis: as `places`, each under a key such as `exit hop-1`.
import type { Position } from '../chain/visit/exit.js';
import type { SharedVisit } from '../chain/visit/visit.js';
import type { Fact } from '../chain/visit/visitor.js';

export type Place = Position | SharedVisit;

export const PIN = 'pin ';
export const VISIT = 'visit ';

/**
 * A place is never removed, since a copy that still has it would bring it back. So the pins that
 * `knownKeys` has from earlier are overwritten with the first of the present ones.
 */
export function placesOf(fact: Fact, knownKeys: Iterable<string>): Map<string, Place> {
  if (fact.kind !== 'pins') {
    const { kind, position } = fact;
    return new Map([[kind === 'latest' ? kind : `${kind} ${position.hop}`, position]]);
  }
  const places = new Map<string, Place>();
  const [first] = fact.pins;
  for (const key of knownKeys) if (first && key.startsWith(PIN)) places.set(key, first);
  for (const pin of fact.pins) places.set(PIN + pin.hop, pin);
  return places;
}

/** None for a pin, which is read with all the others, for a visit, or for a key that a later release wrote. */
export function factOf(key: string, place: Place): Fact | undefined {
  const [kind] = key.split(' ', 1);
  const isKnown = kind === 'latest' || kind === 'exit' || kind === 'member';
  return isKnown ? { kind, position: place } : undefined;
}
