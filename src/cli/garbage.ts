// How V8 collects garbage, for a process that is ours alone.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MiB } from '../common/limits.js';

type Collect = (options: { type: 'minor' }) => void;

const SPENT_BUFFER_BYTES = 6 * MiB;
const CHECK_MS = { busy: 5, quiet: 100 };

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
 * and ends up running full ones, which cost as much as the transfer itself.
 */
function collectSpentBuffers(collect: Collect): void {
  let floor = 0;
  let previous = 0;
  const check = (): void => {
    const bytes = getHeapStatistics().external_memory;
    const isBusy = Math.abs(bytes - previous) > MiB / 4;
    previous = bytes;
    floor = Math.min(floor, bytes);
    if (bytes - floor > SPENT_BUFFER_BYTES) {
      collect({ type: 'minor' });
      floor = bytes;
    }
    setTimeout(check, isBusy ? CHECK_MS.busy : CHECK_MS.quiet).unref();
  };
  check();
}
