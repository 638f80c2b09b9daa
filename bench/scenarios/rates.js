import { newConnectionLoad } from '../lib/churn.js';
import { keptAliveLoad } from '../lib/load.js';
import { number, resultsTable, times } from '../lib/report.js';
import { interleave } from '../lib/rounds.js';
import { pairedRatio } from '../lib/stats.js';
import { atLeast } from '../lib/targets.js';
import { everyPeer } from '../peers/index.js';
import { LARGE, SMALL } from '../servers/content.js';

export const CONCURRENCY = 32;

/** The settings of the 1 KB load, which the other rate scenarios vary. */
export function smallLoad({ origin, seconds }) {
  return { site: origin.http1, nextRequest: () => SMALL, concurrency: CONCURRENCY, seconds };
}

export function rateTable(results, moreColumns) {
  const range = (rates) => `${number(Math.min(...rates))}–${number(Math.max(...rates))}`;
  return resultsTable(results, {
    'Requests/s': ({ rate }) => number(rate),
    Range: ({ rounds }) => range(rounds.map(({ rate }) => rate)),
    'Shunpike ÷ this': (result) => times(pairedRatio(results.shunpike, result).median),
    Quartiles: (result) => {
      const { low, high } = pairedRatio(results.shunpike, result);
      return `${number(low, 2)}–${number(high, 2)}`;
    },
    'p50 ms': ({ p50Ms }) => number(p50Ms, 1),
    'p99 ms': ({ p99Ms }) => number(p99Ms, 1),
    'CPU µs/request': ({ cpuMs }) => number(cpuMs * 1000),
    'Peak MB': ({ peakMb }) => number(peakMb),
    'Client busy': ({ clientBusy }) => number(clientBusy * 100, 0, '%'),
    Wrong: ({ wrong }) => number(wrong),
    ...moreColumns,
  });
}

/** `factor` is how many times Squid's rate Shunpike should reach. */
export const rateTargets =
  (label, factor) =>
  ({ shunpike, squid, release }) => [
    atLeast(`${label}: rate ÷ Squid`, pairedRatio(shunpike, squid).median, factor),
    atLeast(`${label}: rate ÷ the release`, pairedRatio(shunpike, release).median, 0.95),
  ];

const runLoad = (load, changes, peerSettings) => (context) =>
  interleave(context, everyPeer(context, peerSettings), (proxy) =>
    load(proxy, { ...smallLoad(context), ...changes }),
  );

export const small = {
  title: `1 KB over ${CONCURRENCY} kept-alive connections`,
  run: runLoad(keptAliveLoad),
  table: rateTable,
  targets: rateTargets('small', 1.3),
};

export const large = {
  title: '1 MiB bodies over 8 kept-alive connections',
  run: runLoad(keptAliveLoad, { nextRequest: () => LARGE, concurrency: 8 }),
  table: rateTable,
  targets: rateTargets('large', 1.2),
};

export const churn = {
  title: 'A new client connection per request, 16 at a time',
  needs: ['hey'],
  run: runLoad(newConnectionLoad, { concurrency: 16 }, { clientFirst: true }),
  table: rateTable,
  targets: rateTargets('churn', 1.2),
};
