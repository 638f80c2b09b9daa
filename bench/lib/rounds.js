import { withProxies } from '../peers/index.js';
import { peakRssMb } from './proc.js';
import { progress } from './report.js';
import { median, sum } from './stats.js';

function summarise(proxy, warmUp, rounds) {
  const errors = rounds.flatMap((round) => Object.entries(round.errors));
  if (errors.length) progress(`${proxy.id} gave wrong responses, such as: ${errors[0][0]}`);
  const figures = ['rate', 'p50Ms', 'p99Ms', 'cpuMs', 'clientBusy'];
  return {
    id: proxy.id,
    ...Object.fromEntries(figures.map((key) => [key, median(rounds.map((round) => round[key]))])),
    wrong: sum(errors.map(([, count]) => count)),
    peakMb: proxy.pid && peakRssMb(proxy.pid),
    startMs: proxy.startMs,
    warmUp,
    rounds,
  };
}

/**
 * Starts the proxies afresh, warms each up with a round that does not count, then has them take
 * turns. The order rotates, so that a slow spell on the machine does not fall on one of them.
 * `measure(proxy, round)` resolves to a finished Tally; round 0 is the warm-up.
 */
export function interleave(context, specs, measure) {
  return withProxies(context, specs, async (proxies) => {
    const samples = new Map(proxies.map((proxy) => [proxy, []]));
    for (let round = 0; round <= context.rounds; round++) {
      for (let turn = 0; turn < proxies.length; turn++) {
        const proxy = proxies[(round + turn) % proxies.length];
        samples.get(proxy).push(await measure(proxy, round));
      }
    }
    return Object.fromEntries(
      [...samples].map(([proxy, [warmUp, ...rest]]) => [proxy.id, summarise(proxy, warmUp, rest)]),
    );
  });
}

/** For memory and byte counts, which hardly depend on timing: one pass, one proxy at a time. */
export async function oneByOne(context, specs, measure) {
  const results = {};
  for (const spec of specs) {
    await withProxies(context, [spec], async ([proxy]) => {
      results[proxy.id] = { id: proxy.id, ...(await measure(proxy)) };
      results[proxy.id].peakMb = proxy.pid && peakRssMb(proxy.pid);
    });
  }
  return results;
}
