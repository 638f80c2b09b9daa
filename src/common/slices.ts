// Long loops that must not hold up requests.
import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_MS = 10;
const ITEMS_PER_CLOCK_READING = 16;

/** As `Array.from`, with a turn of the event loop every few milliseconds. */
export async function mapInSlices<T, R>(
  items: Iterable<T>,
  map: (item: T, index: number) => R,
): Promise<R[]> {
  const results: R[] = [];
  let sliceEnd = performance.now() + SLICE_MS;
  for (const item of items) {
    results.push(map(item, results.length));
    if (results.length % ITEMS_PER_CLOCK_READING > 0 || performance.now() < sliceEnd) continue;
    await nextTurn();
    sliceEnd = performance.now() + SLICE_MS;
  }
  return results;
}
