import { getOnce } from '../lib/connection.js';
import { Tally } from '../lib/load.js';
import { number, resultsTable } from '../lib/report.js';
import { interleave } from '../lib/rounds.js';
import { atMost, ofRivals } from '../lib/targets.js';
import { everyPeer } from '../peers/index.js';
import { SMALL } from '../servers/content.js';

const WARM_UP_REQUESTS = 50;

const addedMs = (results, id) => results[id]?.p50Ms - results.none?.p50Ms;

export const newHost = {
  title: 'The first request to a new host',
  run: (context) =>
    interleave(context, everyPeer(context), async (proxy, round) => {
      const { http1, newHosts } = context.origin;
      const knownHost = Array(round === 0 ? WARM_UP_REQUESTS : 0).fill(http1);
      const tally = new Tally(proxy);
      for (const site of [...knownHost, ...newHosts[round]]) {
        await tally.time(() => getOnce(proxy, site, SMALL));
      }
      return tally.finish();
    }),
  table: (results) =>
    resultsTable(results, {
      'Median ms': ({ p50Ms }) => number(p50Ms, 1),
      'Added ms': ({ id }) => number(addedMs(results, id), 1),
      'Slowest ms': ({ rounds }) => number(Math.max(...rounds.map(({ p99Ms }) => p99Ms)), 1),
      'CPU ms/host': ({ cpuMs }) => number(cpuMs, 1),
      'Peak MB': ({ peakMb }) => number(peakMb),
      Wrong: ({ wrong }) => number(wrong),
    }),
  targets(results) {
    const best = ofRivals(results, ({ id }) => addedMs(results, id)).sort((a, b) => a - b)[0];
    return [atMost('new-host: added time ÷ best peer', addedMs(results, 'shunpike') / best, 0.5)];
  },
};
