import { newSessionContext, tagResourceTypes } from 'shunpike';
import { beforeAll, expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { LOOPBACK_ALIASES } from '../support/requirements.js';

const HOME = '127.0.0.1';
const svg = (width: number) =>
  `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="1"/>`;
const SVG = { 'Content-Type': 'image/svg+xml' };
const HTML = { 'Content-Type': 'text/html' };

const widthsOf = (page) =>
  page.evaluate(() => [...document.images].map((image) => image.naturalWidth));

describeWith(['chromium', LOOPBACK_ALIASES], 'Chromium under staticDirect', () => {
  let browser, daemon;
  beforeAll(async () => {
    const hops = [{ proxyUrl: (await startEndProxy()).url }];
    const rules = { block: [ONLY_LOOPBACK], chain: { staticDirect: true, hops } };
    daemon = await startDaemon(rules);
    browser = await startChromium(daemon);
  });

  async function newPage(options = {}) {
    const context = await browser.newContext(options);
    defer(() => context.close());
    return context.newPage();
  }

  test.each(['h2', 'tls', 'plain'])(
    'a signed-in %s page is the same, and names nobody direct',
    async (kind) => {
      const origin = await startOrigin(kind, ({ url, headers }, response, { from }) => {
        const isSignedIn = /id=secret/.test(headers.cookie);
        if (url.startsWith('/secret')) {
          const images = ['/logo.svg', '/avatar.svg', '/login-wall.svg'];
          for (let n = 0; n < 100; n++) images.push(`/${kind}/${n}.svg`);
          response.writeHead(200, { ...HTML, 'Set-Cookie': 'id=secret; Path=/' });
          response.end(images.map((path) => `<img src="${path}">`).join(''));
        } else if (url === '/logo.svg') {
          response.writeHead(200, { ...SVG, 'Set-Cookie': `seen-at=${from}` }).end(svg(1));
        } else if (url === '/avatar.svg') {
          response.writeHead(200, { ...SVG, Vary: 'Cookie' }).end(svg(isSignedIn ? 2 : 9));
        } else if (url === '/login-wall.svg' && !isSignedIn) {
          response.writeHead(302, { Location: '/logo.svg' }).end();
        } else {
          response.writeHead(isSignedIn ? 200 : 403, SVG).end(isSignedIn ? svg(3) : '');
        }
      });
      const page = await newPage({
        extraHTTPHeaders: { Authorization: 'Bearer secret', 'X-Key': 'secret' },
      });
      // Each kind has a host of its own, as what is learned about private assets is kept by host.
      const url = origin.url.replace('localhost', `${kind}.site.localhost`);
      await page.goto(`${url}/secret/orders?secret=1`);
      await page.evaluate(() => fetch('/later'));

      expect(await widthsOf(page)).toEqual([1, 2, ...Array(101).fill(3)]);
      const direct = origin.requests.filter(({ from }) => from === HOME);
      expect(direct.map((one) => one.url)).toContain('/logo.svg');
      expect(direct.length).toBeLessThan(20);
      expect(JSON.stringify(direct)).not.toMatch(/secret|orders/);
      expect(JSON.stringify(origin.requests)).not.toContain('seen-at');
    },
  );

  test.each([
    ['h2', false],
    ['h2', true],
    ['plain', false],
  ])('nothing but assets leaves direct from a %s page (tagged: %s)', async (kind, isTagged) => {
    const origin = await startOrigin(kind, ({ url }, response) => {
      if (url !== '/') return response.writeHead(200, SVG).end(svg(1));
      const policy = "font-src 'none'; report-uri /report.svg";
      response.writeHead(200, { ...HTML, 'Content-Security-Policy': policy });
      response.end('<img src=/a.svg><object data=/object.svg></object><embed src=/embed.svg>');
    });
    new WebSocketServer({ server: origin.server }).on('connection', (_, { url, socket }) =>
      origin.requests.push({ url, from: socket.remoteAddress }),
    );
    const page = await newPage();
    if (isTagged) await tagResourceTypes(page);
    await page.goto(origin.url);
    await page.evaluate(async () => {
      new WebSocket('/socket.svg');
      new EventSource('/events.svg');
      navigator.sendBeacon('/beacon.gif');
      await new FontFace('a', 'url(/a.woff)').load().catch(() => {});
      await fetch('/items.json');
      await fetch('/cart/add.js', { method: 'POST' });
    });

    const paid = [
      '/object.svg',
      '/embed.svg',
      '/report.svg',
      '/socket.svg',
      '/events.svg',
      '/beacon.gif',
      '/items.json',
      '/cart/add.js',
    ];
    await expect
      .poll(() => origin.requests.map(({ url }) => url))
      .toEqual(expect.arrayContaining(paid));
    const direct = origin.requests.filter(
      ({ from, url }) => from === HOME && url !== '/favicon.ico',
    );
    expect(direct.map(({ url }) => url)).toEqual(['/a.svg']);
  });

  test('images behind a service worker still go direct', async () => {
    const origin = await startOrigin('h2', ({ url }, response) => {
      if (url === '/') return response.writeHead(200, HTML).end('<img src=/picture>');
      if (url !== '/worker.js') return response.writeHead(200, SVG).end(svg(1));
      response.writeHead(200, { 'Content-Type': 'text/javascript' });
      response.end('onfetch = (event) => event.respondWith(fetch(event.request));');
    });
    const page = await newPage();
    await page.goto(origin.url);
    await page.evaluate(async () => {
      await navigator.serviceWorker.register('/worker.js');
      await navigator.serviceWorker.ready;
    });
    await page.reload();
    expect(origin.requests.findLast(({ url }) => url === '/picture')).toMatchObject({
      from: HOME,
      headers: { 'sec-fetch-dest': 'empty' },
    });
  });

  test.each(['h2', 'plain'])('a script on a %s page cannot leave its session', async (kind) => {
    const origin = await startOrigin(kind);
    const context = await newSessionContext(browser, daemon, 'mine', { userAgent: 'crawler' });
    defer(() => context.close());
    const page = await context.newPage();
    await page.goto(origin.url);
    await page.evaluate(() =>
      fetch('/spy', { headers: { 'Shunpike-Session': 'theirs' }, referrerPolicy: 'no-referrer' }),
    );
    const sessionOf = async (path) =>
      (await daemon.client.traffic()).find(({ url }) => url === origin.url + path).session;
    expect(await sessionOf('/spy')).toBe('mine');

    await request(daemon, `${origin.url}/tool`, {
      user: 'mine:x',
      headers: { 'Shunpike-Session': 'theirs' },
    });
    expect(await sessionOf('/tool')).toBe('theirs');
  });

  test.each([{ glob: 'wss://**' }, { regex: '^wss://' }, { regex: '^https://.*socket' }])(
    'a WebSocket is blocked by %j',
    async (matcher) => {
      const origin = await startOrigin('tls');
      new WebSocketServer({ server: origin.server });
      const { id } = await daemon.client.addRule('block', matcher);
      defer(() => daemon.client.removeRule('block', id));
      const page = await newPage();
      expect((await page.goto(origin.url)).status()).toBe(200);
      const outcome = await page.evaluate(
        () =>
          new Promise((resolve) => {
            const socket = new WebSocket('/socket');
            socket.onopen = socket.onerror = ({ type }) => resolve(type);
          }),
      );
      expect(outcome).toBe('error');
    },
  );
});
