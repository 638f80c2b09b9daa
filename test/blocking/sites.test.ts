// The oracle is Chromium straight through an end proxy that the site accepts.
import { beforeAll, expect, test } from 'vitest';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { defer } from '../support/cleanup.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startNetwork, usualChain } from './network.js';
import { load, startShop, WHOLE } from './shop.js';
import { SITES } from './sites.js';

const CASES = SITES.flatMap(({ kinds = ['h2', 'tls'], ...site }) =>
  kinds.map((kind) => [kind, site.name, site]),
);

describeWith(['chromium'], 'what loads through the end proxy alone loads through Shunpike', () => {
  let browser;
  beforeAll(async () => {
    browser = await startChromium();
  });

  async function browseThrough(server: string, kind: string, site) {
    const { browse = async (newPage, url) => [await load(await newPage(), url)] } = site;
    const shop = await startShop(kind, site.shop());
    const newPage = async () => {
      const page = await browser.newPage({ proxy: { server }, ignoreHTTPSErrors: true });
      defer(() => page.close());
      return page;
    };
    return { results: await browse(newPage, shop.url), requests: shop.requests };
  }

  const answers = new Map();
  async function askOracle(network, kind: string, site) {
    const { accepts = 'residential', looksLike = site.name } = site;
    const question = `${kind} ${looksLike}`;
    if (!answers.has(question))
      answers.set(question, await browseThrough(network[accepts].url, kind, site));
    return answers.get(question);
  }

  test.each(CASES)('a %s site that %s', async (kind, _, site) => {
    const { chain = usualChain, check } = site;
    const network = await startNetwork();
    const oracle = await askOracle(network, kind, site);
    expect(oracle.results).toEqual(oracle.results.map(() => WHOLE));

    const daemon = await startDaemon({ block: [ONLY_LOOPBACK], chain: chain(network) });
    const ours = await browseThrough(daemon.proxyUrl, kind, site);
    expect(ours.results).toEqual(oracle.results);
    check?.(ours.requests);
  });
});
