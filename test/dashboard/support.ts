import { beforeAll, expect } from 'vitest';
import { startChromium } from '../support/browsers.js';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

/**
 * One Chromium for a suite. The function that this returns opens a daemon's dashboard, and fails
 * the test if that page throws, breaks its security policy or asks anyone but the daemon.
 */
export function useDashboard() {
  let browser;
  beforeAll(async () => {
    browser = await startChromium();
  });
  return async (daemon, options = {}) => {
    const page = await browser.newPage(options);
    const faults = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('request', (asked) => {
      if (new URL(asked.url()).origin !== daemon.adminUrl) faults.push(asked.url());
    });
    await page.exposeFunction('noteViolation', (directive) => faults.push(directive));
    await page.addInitScript(() => {
      addEventListener('securitypolicyviolation', (event) => {
        window.noteViolation(event.violatedDirective);
      });
    });
    defer(async () => {
      await page.context().close();
      expect(faults).toEqual([]);
    });
    await page.goto(daemon.adminUrl);
    return page;
  };
}

/** Waits for the visible text of what `selector` finds, with its white space made single spaces. */
export function expectText(page, selector) {
  return expect.poll(
    async () => {
      const texts = await page.locator(selector).filter({ visible: true }).allInnerTexts();
      return texts.join(' ').replace(/\s+/g, ' ').trim();
    },
    { timeout: 30_000 },
  );
}

export function focusedId(page) {
  return page.evaluate(() => document.activeElement.id);
}

/**
 * A daemon with a cheap and a dear end proxy, which sends images direct and blocks media. The site
 * refuses the cheap one under /guarded. `hops` add to the two hops, and `get` sends a request.
 */
export async function startScene({ hops = [{ costPerGb: 2 }, { costPerGb: 8 }], flags = {} } = {}) {
  const cheap = await startEndProxy('http', { from: '127.0.0.2' });
  const dear = await startEndProxy('http', { from: '127.0.0.3' });
  const origin = await startOrigin('plain', ({ url }, response, { from }) => {
    const isRefused = url.startsWith('/guarded') && from === cheap.from;
    response.writeHead(isRefused ? 403 : 200, { 'Cache-Control': 'public, max-age=600' });
    response.end(Buffer.alloc(url.endsWith('.png') ? 300_000 : 20_000));
  });
  const rules = {
    passthrough: [{ resourceTypes: ['image'] }],
    block: [{ resourceTypes: ['media'] }],
    chain: {
      learn: true,
      hops: [
        { name: 'cheap', proxyUrl: cheap.url, ...hops[0] },
        { name: 'dear', proxyUrl: dear.url, ...hops[1] },
      ],
    },
  };
  const daemon = await startDaemon(rules, flags);
  const get = (path, type = 'document', headers = {}) =>
    request(daemon, origin.url + path, { headers: { 'Resource-Type': type, ...headers } });
  return { daemon, origin, cheap, dear, get };
}
