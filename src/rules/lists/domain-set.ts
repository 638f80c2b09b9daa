// A set of host names as sorted hashes: 8 bytes for each, and no work to move between threads.
// With 53 bits and two million names, a look-up is wrong once in four billion.

export type DomainSet = Float64Array;

export function domainSetOf(entries: readonly string[]): DomainSet {
  return Float64Array.from(entries, hashOf).sort();
}

export function hasDomain(set: DomainSet, entry: string): boolean {
  const wanted = hashOf(entry);
  let [low, high] = [0, set.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((set[middle] as number) < wanted) low = middle + 1;
    else high = middle;
  }
  return set[low] === wanted;
}

/** Two multiplicative hashes, with different odd factors. */
function hashOf(text: string): number {
  let [high, low] = [0x9e3779b9, 0x811c9dc5];
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    high = Math.imul(high ^ code, 0x85ebca6b);
    high ^= high >>> 15;
    low = Math.imul(low ^ code, 0xc2b2ae35);
    low ^= low >>> 13;
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}
