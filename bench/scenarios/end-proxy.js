import { keptAliveLoad } from '../lib/load.js';
import { number } from '../lib/report.js';
import { interleave } from '../lib/rounds.js';
import { atMost } from '../lib/targets.js';
import { everyPeer } from '../peers/index.js';
import { withEndProxy } from '../servers/end-proxy.js';
import { CONCURRENCY, rateTable, rateTargets, smallLoad } from './rates.js';

/** The warm-up counts here, since that is when a pool fills. */
function maxConnects({ warmUp, rounds }) {
  return Math.max(...[warmUp, ...rounds].map(({ connects }) => connects));
}

export const endProxy = {
  title: `1 KB through an end proxy, over ${CONCURRENCY} kept-alive connections`,
  run: (context) =>
    withEndProxy([context.origin.http1], ({ port, metered }) =>
      interleave(context, everyPeer(context, { endProxyPort: port }), (proxy) =>
        metered(() => keptAliveLoad(proxy, smallLoad(context))),
      ),
    ),
  table: (results) =>
    rateTable(results, { 'Most CONNECTs/round': (result) => number(maxConnects(result)) }),
  targets(results) {
    const connects = results.shunpike?.rate ? maxConnects(results.shunpike) : NaN;
    return [
      ...rateTargets('end-proxy', 1.2)(results),
      atMost('end-proxy: CONNECTs ÷ connections', connects / CONCURRENCY, 1),
    ];
  },
};
