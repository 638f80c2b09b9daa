// The product's main job, with nothing faked: Chromium, a real site, Squid and microsocks.
import { readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { expect, test } from 'vitest';
import { launch, STATIC_ASSETS } from 'shunpike';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { defer } from '../support/cleanup.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile } from '../support/pki.js';
import { startMicrosocks, startSquid } from '../support/real-proxies.js';

const DOCS = '/usr/share/doc/python3/html';
const [HOME, SQUID, SOCKS] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];
const TYPES = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

function serveDocs(banned: Set<string>) {
  return async ({ url }, response, noted) => {
    const path = join(DOCS, new URL(url, 'https://localhost').pathname);
    const content = banned.has(noted.from)
      ? undefined
      : await readFile(path).catch(() => undefined);
    noted.status = content ? 200 : banned.has(noted.from) ? 403 : 404;
    response
      .writeHead(noted.status, { 'Content-Type': TYPES[extname(path)] ?? 'text/plain' })
      .end(content);
  };
}

/** What shows that a page is whole: its text, its styles, its scripts and its images. */
async function render(browser, url: string) {
  const page = await browser.newPage();
  await page.goto(url);
  const looks = await page.evaluate(() => ({
    title: document.title,
    length: document.body.innerText.length,
    font: getComputedStyle(document.querySelector('div.body')).fontFamily,
    hasScripts: typeof DOCUMENTATION_OPTIONS === 'object',
    hasImages:
      document.images.length > 0 && [...document.images].every((image) => image.naturalWidth > 0),
  }));
  return { page, looks };
}

describeWith(
  ['chromium', 'squid', 'microsocks', DOCS],
  'the Python documentation in Chromium',
  () => {
    test.each(['tls', 'h2'])(
      'goes by the cheapest route that works, from a %s origin',
      async (kind) => {
        const banned = new Set<string>();
        const origin = await startOrigin(kind, serveDocs(banned));
        const [squid, socks] = [await startSquid(SQUID), await startMicrosocks(SOCKS)];
        const proxy = await launch({
          upstreamCa: testCaFile(),
          block: [ONLY_LOOPBACK],
          chain: {
            hops: [
              { proxyUrl: null, onlyApplies: STATIC_ASSETS },
              { proxyUrl: squid.url },
              { proxyUrl: socks.url },
            ],
          },
        });
        defer(() => proxy.close());
        const browser = await startChromium(undefined, proxy.playwright());
        const url = `https://127.0.0.1:${origin.port}/library/json.html`;
        const served = () => origin.requests.splice(0).filter(({ status }) => status === 200);
        const routesOf = (requests, destinations) => {
          const chosen = requests.filter(({ headers }) =>
            destinations.includes(headers['sec-fetch-dest']),
          );
          return [...new Set(chosen.map(({ from }) => from))];
        };
        const ASSETS = ['script', 'style', 'image'];

        const first = await render(browser, url);
        const unbanned = served();
        expect(first.looks).toMatchObject({
          title: expect.stringContaining('json'),
          hasScripts: true,
          hasImages: true,
        });
        expect([routesOf(unbanned, ['document']), routesOf(unbanned, ASSETS)]).toEqual([
          [SQUID],
          [HOME],
        ]);
        await first.page.close();

        banned.add(HOME).add(SQUID);
        // The first page's icon may have come after it had loaded.
        origin.requests.length = 0;
        const second = await render(browser, url);
        expect(second.looks).toEqual(first.looks);
        expect(routesOf(served(), ['document', ...ASSETS])).toEqual([SOCKS]);

        banned.clear();
        await proxy.addRule('passthrough', { resourceTypes: ['document'] });
        await second.page.goto(url.replace('json', 'csv'));
        expect(routesOf(served(), ['document'])).toEqual([HOME]);
      },
    );
  },
);
