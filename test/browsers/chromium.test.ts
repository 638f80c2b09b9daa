import puppeteer from 'puppeteer-core';
import { expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { launch, tagResourceTypes } from 'shunpike';
import { NO_LOOKUPS, ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { defer } from '../support/cleanup.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile } from '../support/pki.js';
import { findProgram } from '../support/programs.js';

async function launchProxy(options = {}) {
  const proxy = await launch({ upstreamCa: testCaFile(), block: [ONLY_LOOPBACK], ...options });
  defer(() => proxy.close());
  return proxy;
}

function site({ url }, response, { from }) {
  if (url === '/events')
    return response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('data: 1\n\n');
  if (url !== '/page') return response.writeHead(200, { 'Cache-Control': 'no-store' }).end(from);
  response.setHeader('Content-Type', 'text/html');
  response.end('<link rel=stylesheet href=/style><img src=/image><script src=/script></script>');
}

async function callApis() {
  await fetch('/fetch');
  await new Promise((onload) => {
    const request = Object.assign(new XMLHttpRequest(), { onload });
    request.open('GET', '/xhr');
    request.send();
  });
}

async function typesSeen(proxy) {
  const own = (await proxy.traffic()).filter(({ action }) => action !== 'block');
  return Object.fromEntries(
    own.map(({ url, resourceType }) => [url.split('/').at(-1), resourceType]),
  );
}

const exitOf = async (page, url: string) => (await page.goto(url)).text();
const PAGE_TYPES = {
  page: 'document',
  style: 'stylesheet',
  image: 'image',
  script: 'script',
  fetch: 'fetch',
};

describeWith(['chromium'], 'Chromium', () => {
  test('needs no tagging for types, and gets WebSockets, events and HTTP/2', async () => {
    const origin = await startOrigin('h2', site);
    new WebSocketServer({ server: origin.server }).on('connection', (socket) =>
      socket.send('hello'),
    );
    const proxy = await launchProxy({ upstream: (await startEndProxy()).url });
    const page = await (await startChromium(undefined, proxy.playwright())).newPage();
    await page.goto(`${origin.url}/page`);
    await page.evaluate(callApis);
    const heard = await page.evaluate(() => {
      const first = (source) =>
        new Promise((resolve) => (source.onmessage = ({ data }) => resolve(data)));
      const { nextHopProtocol } = performance.getEntriesByType('navigation')[0];
      return Promise.all([
        first(new WebSocket('/socket')),
        first(new EventSource('/events')),
        nextHopProtocol,
      ]);
    });
    expect(heard).toEqual(['hello', '1', 'h2']);
    expect(await typesSeen(proxy)).toMatchObject({
      ...PAGE_TYPES,
      socket: 'websocket',
      events: 'eventsource',
    });
  });

  test('does check certificates: without the CA it refuses the page', async () => {
    const [origin, proxy] = [await startOrigin('h2'), await launchProxy({ logLevel: 'error' })];
    const browser = await startChromium(undefined, { proxy: proxy.playwright().proxy });
    await expect((await browser.newPage()).goto(origin.url)).rejects.toThrow(
      'ERR_CERT_AUTHORITY_INVALID',
    );
  });

  test("under Playwright is tagged exactly, beside the user's own handlers", async () => {
    const [origin, proxy] = [await startOrigin('tls', site), await launchProxy()];
    const context = await (await startChromium(undefined, proxy.playwright())).newContext();
    await context.route('**/mocked', (route) => route.fulfill({ body: 'by the user' }));
    await tagResourceTypes(context);
    const page = await context.newPage();
    await page.goto(`${origin.url}/page`);
    await page.evaluate(callApis);
    expect(await typesSeen(proxy)).toMatchObject({ ...PAGE_TYPES, xhr: 'xhr' });
    expect(await page.evaluate(async () => (await fetch('/mocked')).text())).toBe('by the user');
    expect(JSON.stringify(origin.requests)).not.toMatch(/resource-type/i);
  });

  test.each(['page', 'context'])(
    "under Puppeteer is tagged by %s, beside the user's own handlers",
    async (what) => {
      const [origin, proxy] = [await startOrigin('tls', site), await launchProxy()];
      const args = [
        ...proxy.puppeteer().args,
        NO_LOOKUPS,
        ...(process.getuid() === 0 ? ['--no-sandbox'] : []),
      ];
      const browser = await puppeteer.launch({ executablePath: findProgram('chromium'), args });
      defer(() => browser.close());
      const context = await browser.createBrowserContext();
      if (what === 'context') await tagResourceTypes(context);
      const page = await context.newPage();
      if (what === 'page') await tagResourceTypes(page);
      page.on(
        'request',
        (request) => request.url().endsWith('/mocked') && request.respond({ body: 'mine' }, 0),
      );
      await page.goto(`${origin.url}/page`);
      await page.evaluate(callApis);
      expect(await typesSeen(proxy)).toMatchObject({ ...PAGE_TYPES, xhr: 'xhr' });
      expect(await page.evaluate(async () => (await fetch('/mocked')).text())).toBe('mine');
    },
  );

  test('gets through --auth', async () => {
    const proxy = await launchProxy({ auth: 'me:se:cret' });
    const page = await (await startChromium(undefined, proxy.playwright())).newPage();
    for (const kind of ['h2', 'plain'])
      expect(await exitOf(page, (await startOrigin(kind, site)).url)).toBe('127.0.0.1');
  });

  test.each([undefined, 'me:secret'])(
    'gives each session context its own exit (auth %s)',
    async (auth) => {
      const origins = [await startOrigin('h2', site), await startOrigin('plain', site)];
      const members = await Promise.all(
        [2, 3].map((n) => startEndProxy('http', { from: `127.0.0.${n}` })),
      );
      const proxy = await launchProxy({
        auth,
        chain: { hops: [{ proxyUrl: members.map(({ url }) => url) }] },
      });
      const browser = await startChromium(undefined, proxy.playwright());

      // Which member a name falls on depends on the members' ports, so names are tried until two differ.
      const pages = new Map();
      for (let n = 0; pages.size < 2 && n < 24; n++) {
        const page = await (await proxy.newSessionContext(browser, `shopper-${n}`)).newPage();
        pages.set(await exitOf(page, origins[0].url), page);
      }
      expect(pages.size).toBe(2);
      for (const { url } of [...origins, ...origins]) {
        for (const [exit, page] of pages) expect(await exitOf(page, url)).toBe(exit);
      }
      const own = (await proxy.traffic()).filter(({ action }) => action !== 'block');
      expect(own.every(({ session }) => session.startsWith('shopper-'))).toBe(true);
    },
  );

  test('on a crawled page cannot use the admin API, through the proxy or around it', async () => {
    const [origin, proxy] = [await startOrigin('plain', site), await launchProxy()];
    for (const options of [proxy.playwright(), {}]) {
      const page = await (await startChromium(undefined, options)).newPage();
      await page.goto(`${origin.url}/page`);
      await page.evaluate(
        (url) =>
          fetch(url, { method: 'POST', mode: 'no-cors', body: '{"regex":"."}' }).catch(() => {}),
        `${proxy.adminUrl}/api/requests/passthrough`,
      );
    }
    expect(await proxy.listRules('passthrough')).toEqual([]);
  });
});
