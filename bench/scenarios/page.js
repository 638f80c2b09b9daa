import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchBrowser, loadPage } from '../lib/browser.js';
import { Tally } from '../lib/load.js';
import { number, resultsTable, times } from '../lib/report.js';
import { interleave } from '../lib/rounds.js';
import { RIVALS, under } from '../lib/targets.js';
import { everyPeer } from '../peers/index.js';
import { PAGE } from '../servers/content.js';

const LOADS_PER_ROUND = 3;
const SETTLE_MS = 300;

/** Each page has a context of its own, so it starts with no cache and no open connection. */
async function loadOnce(browser, { http2, root }) {
  const tab = await browser.newPage();
  try {
    // A new context keeps Chromium busy for a moment, which is no part of the load.
    await sleep(SETTLE_MS);
    const load = await loadPage(tab, http2, PAGE.path, (path) => statSync(join(root, path)).size);
    if (load.assets !== PAGE.assets) throw new Error(`${load.assets} assets loaded`);
    return load;
  } finally {
    await tab.close();
  }
}

async function measure(proxy, browser, origin) {
  const tally = new Tally(proxy);
  let load;
  for (let i = 0; i < LOADS_PER_ROUND; i++) {
    await tally.time(async () => (load = await loadOnce(browser, origin)).loadMs);
  }
  return { ...tally.finish(), protocol: load?.protocol };
}

export const page = {
  title: `A Chromium page of ${PAGE.assets} assets from an HTTP/2 origin`,
  needs: ['chromium'],
  async run(context) {
    const browsers = {};
    try {
      return await interleave(context, everyPeer(context), async (proxy) => {
        browsers[proxy.id] ??= await launchBrowser(proxy, context.origin.http2);
        return measure(proxy, browsers[proxy.id], context.origin);
      });
    } finally {
      await Promise.all(Object.values(browsers).map((browser) => browser.close()));
    }
  },
  table: (results) =>
    resultsTable(results, {
      // Squid and stock http-mitm-proxy have no HTTP/2, so Chromium falls back.
      Protocol: ({ rounds }) => rounds[0].protocol ?? '–',
      'Load ms': ({ p50Ms }) => number(p50Ms),
      'Shunpike ÷ this': ({ p50Ms }) => times(results.shunpike?.p50Ms / p50Ms),
      'Slowest ms': ({ rounds }) => number(Math.max(...rounds.map(({ p99Ms }) => p99Ms))),
      'CPU ms/page': ({ cpuMs }) => number(cpuMs),
      'Peak MB': ({ peakMb }) => number(peakMb),
      Wrong: ({ wrong }) => number(wrong),
    }),
  targets: (results) =>
    RIVALS.map((peer) =>
      under(`page: load time ÷ ${peer}`, results.shunpike?.p50Ms / results[peer]?.p50Ms, 1),
    ),
};
