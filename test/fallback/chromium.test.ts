import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { SHOP } from '../visits/web.js';
import { PLAYWRIGHT, PUPPETEER } from './clients.js';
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
