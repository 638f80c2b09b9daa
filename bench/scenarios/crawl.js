import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { launchBrowser, loadPage } from '../lib/browser.js';
import { number, resultsTable } from '../lib/report.js';
import { oneByOne } from '../lib/rounds.js';
import { PYTHON_DOCS } from '../lib/tools.js';
import { withEndProxy } from '../servers/end-proxy.js';

const PAGES = 20;
const CONTEXTS = ['fresh contexts', 'warm context'];
const BASELINE = 'shunpike all paid';
const SHARED = ['--rotate', 'block'];
const SHARED_BASELINE = 'shunpike all paid --rotate block';
const ROUTINGS = [
  { peer: 'none', name: 'none' },
  { peer: 'shunpike', name: BASELINE },
  { peer: 'shunpike', name: 'shunpike --static-direct', flags: ['--static-direct'] },
  { peer: 'shunpike', name: SHARED_BASELINE, flags: SHARED, baseline: SHARED_BASELINE },
  {
    peer: 'shunpike',
    name: 'shunpike --static-direct --rotate block',
    flags: ['--static-direct', ...SHARED],
    baseline: SHARED_BASELINE,
  },
];

const sizeOf = (path) => statSync(join(PYTHON_DOCS, path)).size;

/** Evenly spaced through the sorted list, so that the sample is fixed but not chosen. */
function samplePages() {
  const all = readdirSync(PYTHON_DOCS, { recursive: true })
    .filter((file) => file.endsWith('.html'))
    .sort();
  return Array.from({ length: PAGES }, (_, i) => `/${all[Math.floor((i * all.length) / PAGES)]}`);
}

/** Any wrong response fails the crawl: a missing asset would pass for a saving. */
async function crawlPages(browser, site, paths, fresh) {
  let tab;
  for (const path of paths) {
    if (fresh) await tab?.close();
    if (fresh || !tab) tab = await browser.newPage();
    await loadPage(tab, site, path, sizeOf);
  }
  await tab.close();
  return { paths };
}

async function run(context, { port, metered }) {
  const routings = ROUTINGS.filter(({ peer }) => context.peers.includes(peer));
  const site = context.origin.docs;
  const paths = samplePages();
  const results = {};
  for (const contexts of CONTEXTS) {
    const idOf = (name) => `${name}, ${contexts}`;
    const specs = routings.map(({ name, peer, flags }) => ({
      peer,
      flags,
      id: idOf(name),
      endProxyPort: port,
    }));
    const measure = async (proxy) => {
      const browser = await launchBrowser(proxy, site);
      const fresh = contexts === CONTEXTS[0];
      const crawled = await metered(() => crawlPages(browser, site, paths, fresh)).finally(
        browser.close,
      );
      const { baseline = BASELINE } = routings.find(({ name }) => idOf(name) === proxy.id);
      return { ...crawled, baseline: idOf(baseline) };
    };
    Object.assign(results, await oneByOne(context, specs, measure));
  }
  return results;
}

export const crawl = {
  title: `Paid bytes for a Chromium crawl of ${PAGES} pages of the Python documentation`,
  needs: ['chromium', PYTHON_DOCS],
  run: (context) => withEndProxy([context.origin.docs], (endProxy) => run(context, endProxy)),
  table: (results) =>
    resultsTable(results, {
      'Paid bytes': ({ paidBytes }) => number(paidBytes),
      'KB/page': ({ paidBytes }) => number(paidBytes / PAGES / 1000, 1),
      Saved: ({ paidBytes, baseline }) =>
        number(100 * (1 - paidBytes / results[baseline]?.paidBytes), 1, '%'),
      CONNECTs: ({ connects }) => number(connects),
    }),
  targets: () => [],
};
