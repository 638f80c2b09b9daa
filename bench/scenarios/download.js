import { setTimeout as sleep } from 'node:timers/promises';
import { Connection } from '../lib/connection.js';
import { Tally } from '../lib/load.js';
import { peakRssMb, resetPeakRss, rssMb } from '../lib/proc.js';
import { number, resultsTable } from '../lib/report.js';
import { oneByOne } from '../lib/rounds.js';
import { under } from '../lib/targets.js';
import { HUGE } from '../servers/content.js';
import { realProxies, warmUp } from './memory.js';

const ALLOWED_GROWTH_MB = 64;
const STALL_MS = 1000;
const TIMEOUT_MS = 90_000;

/** The client reads nothing at first, which exposes a proxy that ignores backpressure. */
async function fetchHuge(proxy, site) {
  const connection = await Connection.open(proxy, site);
  const timer = setTimeout(() => connection.socket.destroy(new Error('timed out')), TIMEOUT_MS);
  try {
    connection.socket.pause();
    await Promise.all([
      connection.get(HUGE),
      sleep(STALL_MS).then(() => connection.socket.resume()),
    ]);
  } finally {
    clearTimeout(timer);
    connection.close();
  }
}

export const download = {
  title: 'Memory during a 2 GB download',
  run: (context) =>
    oneByOne(context, realProxies(context), async (proxy) => {
      await warmUp(proxy, context);
      resetPeakRss(proxy.pid);
      const beforeMb = rssMb(proxy.pid);
      const tally = new Tally(proxy);
      await tally.time(() => fetchHuge(proxy, context.origin.http1));
      const { correct, errors, p50Ms: ms, cpuMs } = tally.finish();
      return {
        errors,
        ms,
        cpuMs,
        beforeMb,
        growthMb: correct ? peakRssMb(proxy.pid) - beforeMb : NaN,
      };
    }),
  table: (results) =>
    resultsTable(results, {
      'Before MB': ({ beforeMb }) => number(beforeMb),
      'Peak MB': ({ peakMb }) => number(peakMb),
      'Growth MB': ({ growthMb }) => number(growthMb),
      'MB/s': ({ ms }) => number(HUGE.size / 1000 / (ms - STALL_MS)),
      'CPU s': ({ cpuMs }) => number(cpuMs / 1000, 1),
      Body: ({ errors }) => Object.keys(errors)[0] ?? 'complete',
    }),
  targets: ({ shunpike }) => [
    under(`download: growth ÷ ${ALLOWED_GROWTH_MB} MB`, shunpike?.growthMb / ALLOWED_GROWTH_MB, 1),
  ],
};
