import { expect, test } from 'vitest';
import { startChromium } from '../support/browsers.js';
import { defer } from '../support/cleanup.js';
import { describeWith } from '../support/needs.js';
import { SHOP } from '../visits/web.js';
import { browsing, PLAYWRIGHT, PUPPETEER } from './clients.js';
import { testEveryBrowser } from './every-browser.js';
import { testEveryClient, testGettingThePage, TWO_PAGES } from './every-client.js';
import { useClient, VERSIONS } from './harness.js';

function testGoto({ through }) {
  test.each(VERSIONS)('page.goto() gives the 200 over %s', async (_, kind) => {
    const browse = async ({ tab, withPort }) => (await tab.goto(withPort(`${SHOP}/`))).status();
    expect((await through({ ...TWO_PAGES, browse }, kind)).seen).toBe(200);
  });
}

describeWith(PLAYWRIGHT.needs, PLAYWRIGHT.name, () => {
  const harness = useClient(PLAYWRIGHT);
  testEveryClient(harness, PLAYWRIGHT);
  testEveryBrowser(harness, PLAYWRIGHT);
  testGoto(harness);
});

describeWith(PUPPETEER.needs, PUPPETEER.name, () => {
  const harness = useClient(PUPPETEER);
  testGettingThePage(harness);
  testGoto(harness);
});

// It rejects each certificate first, ours and then the site's, and connects again.
describeWith(PLAYWRIGHT.needs, "Chromium with a context's ignoreHTTPSErrors", () => {
  async function start() {
    const browser = await startChromium();
    return async (proxy, withPort) => {
      const options = { proxy: { server: proxy.proxyUrl }, ignoreHTTPSErrors: true };
      const tab = await browser.newPage(options);
      defer(() => tab.close());
      return browsing(tab, proxy, withPort);
    };
  }
  testGoto(useClient({ ...PLAYWRIGHT, name: 'Chromium that ignores errors', start }));
});
