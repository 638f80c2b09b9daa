// An estimate from Playwright's recording, against the same crawl through the daemon.
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { tempDir } from '../support/cleanup.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { crawl, startSite } from './sites.js';
import { runJson } from './support.js';

const SHOP = { pageBytes: 15_000, images: 8, imageBytes: 20_000 };
const HANDSHAKES = { pageBytes: 300, apiHosts: 5, calls: 2 };
const CALLS = { pageBytes: 300, calls: 16 };

describeWith(['chromium'], 'an estimate is within 10% of the paid bytes', () => {
  let browser;
  beforeAll(async () => {
    browser = await startChromium(undefined, { args: ['--ignore-certificate-errors'] });
  });

  async function record(site: string, how = {}) {
    const path = join(tempDir(), 'crawl.har');
    await crawl(browser, site, { recordHar: { path, ...how } });
    return path;
  }

  async function crawlThrough(site: string, flags = {}, times = 1) {
    const rules = { ...chainOf([await startEndProxy()]), block: [ONLY_LOOPBACK] };
    const daemon = await startDaemon(rules, flags);
    for (let n = 0; n < times; n++)
      await crawl(browser, site, { proxy: { server: daemon.proxyUrl } });
    const requests = await daemon.client.traffic(1_000);
    const direct = requests.filter(({ attempts }) => attempts[0]?.route === 'direct');
    const { spent } = await daemon.client.stats();
    return { paidBytes: spent.bytes, requests, directUrls: direct.map(({ url }) => url).sort() };
  }

  function expectClose(estimate, real) {
    expect(estimate.requests).toBe(real.requests.length);
    expect(estimate.paidBytes / real.paidBytes).toBeGreaterThan(0.9);
    expect(estimate.paidBytes / real.paidBytes).toBeLessThan(1.1);
  }

  test.each([
    ['a shop over HTTP/1.1', 'tls', SHOP],
    ['small answers from many hosts over HTTP/2', 'h2', HANDSHAKES],
    ['small answers from many hosts over HTTP/1.1', 'tls', HANDSHAKES],
    ['many small calls over HTTP/2', 'h2', CALLS],
    ['many small calls over plain HTTP', 'plain', CALLS],
  ])('%s', async (_, kind, shape) => {
    const site = await startSite(kind, shape);
    expectClose(await runJson('estimate', await record(site)), await crawlThrough(site));
  });

  test('with --static-direct, however it was recorded, and it lists what goes direct', async () => {
    const site = await startSite('h2', SHOP);
    const real = await crawlThrough(site, { staticDirect: true });
    for (const how of [{ content: 'attach' }, { mode: 'minimal', content: 'omit' }]) {
      const estimate = await runJson('estimate', await record(site, how), '--static-direct');
      expectClose(estimate, real);
      expect(estimate.directUrls.map(({ url }) => url).sort()).toEqual(real.directUrls);
      expect(estimate.warnings).toEqual([]);
    }
  });

  test('with a cache that two browsers share', async () => {
    const site = await startSite('h2', SHOP);
    const har = await record(site, { content: 'omit' });
    const estimate = await runJson('estimate', har, har, '--cache', 'standard');
    expectClose(estimate, await crawlThrough(site, { cache: 'standard' }, 2));
    expect(estimate.cachedBytes).toBeGreaterThan(estimate.bytes / 3);
  });
});
