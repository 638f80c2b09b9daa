// How V8 collects garbage, for a process that is ours alone.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MiB } from '../common/limits.js';

type Collect = (options: { type: 'minor' }) => void;

const SPENT_BUFFER_BYTES = 4 * MiB;
const CHECK_MS = { busy: 5, quiet: 100 };
const BUSY_FOR_MS = 1000;

/** V8 reads these flags as it runs. */
export function tuneGarbageCollector(): void {
  // By default the heap may grow fourfold between collections, and so may the TLS and HTTP/2
  // memory that dead objects hold.
  setFlagsFromString('--heap-growing-percent=50');
  // V8 can mistake a burst of requests for long-lived data, and then stays a third slower.
  setFlagsFromString('--no-allocation-site-pretenuring');
  setFlagsFromString('--expose-gc');
  collectSpentBuffers(runInNewContext('gc') as Collect);
}

/**
 * A download makes many buffers and few objects, so V8 sees no need for its cheap young collection
 * and ends up running full ones, which cost far more.
 */
function collectSpentBuffers(collect: Collect): void {
  const bufferBytes = (): number => getHeapStatistics().external_memory;
  let floor = bufferBytes();
  let busyUntil = 0;
  const check = (): void => {
    const bytes = bufferBytes();
    floor = Math.min(floor, bytes);
    if (bytes - floor > SPENT_BUFFER_BYTES) {
      collect({ type: 'minor' });
      floor = bufferBytes();
      busyUntil = performance.now() + BUSY_FOR_MS;
    }
    setTimeout(check, performance.now() < busyUntil ? CHECK_MS.busy : CHECK_MS.quiet).unref();
  };
  check();
}
