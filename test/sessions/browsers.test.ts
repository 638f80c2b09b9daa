import { chromium } from 'playwright-core';
import { launch } from 'shunpike';
import { expect, test } from 'vitest';
import { hop, startNetwork } from '../blocking/network.js';
import { CHROMIUM, NO_LOOKUPS, ONLY_LOOPBACK } from '../support/browsers.js';
import { defer } from '../support/cleanup.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile } from '../support/pki.js';

async function startScene(flags = {}) {
  const site = await startOrigin('h2', ({ url }, response, { from }) => {
    if (url === '/app.js') response.writeHead(200, { 'Cache-Control': 'max-age=600' }).end('1');
    else
      response
        .writeHead(200, { 'Content-Type': 'text/html' })
        .end(`${from}<script src=/app.js></script>`);
  });
  const chain = { hops: [hop((await startNetwork()).byLogin)] };
  const proxy = await launch({ chain, block: [ONLY_LOOPBACK], upstreamCa: testCaFile(), ...flags });
  defer(() => proxy.close());
  const options = proxy.playwright();
  const args = [...options.args, NO_LOOKUPS];
  const browser = await chromium.launch({
    ...options,
    args,
    executablePath: CHROMIUM,
  });
  defer(() => browser.close());
  const names = async () => (await proxy.listSessions()).map(({ name }) => name).sort();
  return { site, proxy, browser, names };
}

describeWith(['chromium'], "a session's port under Playwright", () => {
  test.each([
    ['newSessionContext', (proxy, browser) => proxy.newSessionContext(browser, 'a')],
    [
      'playwright()',
      async (proxy, browser) => browser.newContext((await proxy.openSession()).playwright()),
    ],
  ])("with %s, the browser's cache works", async (_, newContext) => {
    const { site, proxy, browser } = await startScene();
    const page = await (await newContext(proxy, browser)).newPage();
    for (const path of ['/1', '/2', '/3']) await page.goto(site.url + path);
    expect(site.requests.filter(({ url }) => url === '/app.js')).toHaveLength(1);
    expect(
      site.requests.filter(({ headers }) => headers['cache-control'] || headers.pragma),
    ).toEqual([]);
  });

  test.each([{}, { auth: 'me:pw' }])(
    "with %j, page.request and route.fetch take the page's exit",
    async (flags) => {
      const { site, proxy, browser } = await startScene(flags);
      const session = await proxy.openSession();
      const page = await browser.newPage(session.playwright());
      await page.route('**/routed', async (route) =>
        route.fulfill({ response: await route.fetch() }),
      );
      await page.goto(site.url);
      await page.request.get(`${site.url}/asked`);
      await page.goto(`${site.url}/routed`);
      expect(site.requests.map(({ url }) => url)).toEqual(
        expect.arrayContaining(['/', '/asked', '/routed']),
      );
      expect(new Set(site.requests.map(({ from }) => from)).size).toBe(1);
    },
  );

  test('a port closes with its last context, unless someone else opened it', async () => {
    const { site, proxy, browser, names } = await startScene();
    await proxy.openSession({ name: 'borrowed' });
    const [one, two, borrowing] = await Promise.all(
      ['a', 'a', 'borrowed'].map((name) => proxy.newSessionContext(browser, name)),
    );
    await Promise.all([one.close(), borrowing.close()]);
    expect((await (await two.newPage()).goto(site.url)).status()).toBe(200);
    await two.close();
    const again = await proxy.newSessionContext(browser, 'a');
    expect((await (await again.newPage()).goto(site.url)).status()).toBe(200);
    await again.close();
    await expect.poll(names).toEqual(['borrowed']);
  });
});
