import { setTimeout as sleep } from 'node:timers/promises';
import { ShunpikeClient } from 'shunpike';
import { launchBrowser } from '../lib/browser.js';
import { Tally } from '../lib/load.js';
import { number, resultsTable, times } from '../lib/report.js';
import { interleave } from '../lib/rounds.js';
import { atMost } from '../lib/targets.js';
import { SPREAD_PAGE } from '../servers/content.js';
import { withEndProxy } from '../servers/end-proxy.js';
import { withRelay } from '../servers/relay.js';

const ROUND_TRIP_MS = 200;
const LOADS_PER_ROUND = 2;
const SETTLE_MS = 300;
const STATIC_DIRECT = 'shunpike --static-direct';
const SET_UPS = [
  { peer: 'none' },
  { peer: 'shunpike' },
  { peer: 'shunpike', id: STATIC_DIRECT, flags: ['--static-direct'] },
  { peer: 'shunpike', id: 'shunpike --spare-connections 0', flags: ['--spare-connections', '0'] },
];

/** In a new context, and under Shunpike in a new session, so that no tunnel is open. */
async function loadOnce(proxy, browser, { host, port }) {
  const session = proxy.adminUrl && (await new ShunpikeClient(proxy.adminUrl).openSession());
  const server = session?.proxyUrl ?? `http://127.0.0.1:${proxy.port}`;
  const tab = await browser.newPage({ proxy: { server } });
  try {
    await sleep(SETTLE_MS);
    await tab.goto(`https://${host}:${port}${SPREAD_PAGE}`);
    const { ms, isWhole } = await tab.evaluate(() => window.done);
    if (!isWhole) throw new Error('a part of the page is missing');
    return ms;
  } finally {
    await tab.close();
    await session?.close();
  }
}

async function compare(context, endProxyPort) {
  const { spread } = context.origin;
  const specs = SET_UPS.map((setUp) => ({ ...setUp, endProxyPort }));
  const browsers = {};
  try {
    return await interleave(context, specs, async (proxy) => {
      browsers[proxy.id] ??= await launchBrowser(proxy, ...spread);
      const tally = new Tally(proxy);
      for (let i = 0; i < LOADS_PER_ROUND; i++)
        await tally.time(() => loadOnce(proxy, browsers[proxy.id], spread[0]));
      return tally.finish();
    });
  } finally {
    await Promise.all(Object.values(browsers).map((browser) => browser.close()));
  }
}

const ratioOf = (results, id) => results[id].p50Ms / results.none.p50Ms;

export const farPage = {
  title: `A Chromium page on four hosts, through an end proxy ${ROUND_TRIP_MS} ms away`,
  needs: ['chromium'],
  run: (context) =>
    withEndProxy(context.origin.spread, ({ port }) =>
      withRelay({ port, roundTripMs: ROUND_TRIP_MS }, (farPort) => compare(context, farPort)),
    ),
  table: (results) =>
    resultsTable(results, {
      'Load ms': ({ p50Ms }) => number(p50Ms),
      '÷ none': ({ id }) => times(ratioOf(results, id)),
      'Slowest ms': ({ rounds }) => number(Math.max(...rounds.map(({ p99Ms }) => p99Ms))),
      Wrong: ({ wrong }) => number(wrong),
    }),
  targets: (results) => [
    atMost('far-page: all paid ÷ the end proxy alone', ratioOf(results, 'shunpike'), 0.9),
    atMost('far-page: static direct ÷ the same', ratioOf(results, STATIC_DIRECT), 0.6),
  ],
};
