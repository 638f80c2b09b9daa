import { test } from 'vitest';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { expectText, useDashboard } from './support.js';

describeWith(['chromium'], 'the tunnel fallback on the dashboard', () => {
  const open = useDashboard();

  test('shows that a host is relayed, why, and until when', async () => {
    // Only its first request is intercepted.
    const site = await startOrigin('h2', (_, response) => {
      if (site.requests.length === 1) response.writeHead(403).end();
      else response.writeHead(200, { 'Content-Type': 'text/plain' }).end('page '.repeat(10_000));
    });
    const hops = [{ name: 'paid', proxyUrl: (await startEndProxy()).url }];
    const daemon = await startDaemon({
      block: [ONLY_LOOPBACK],
      chain: { hops, tunnelFallback: true },
    });
    const browser = await startChromium(undefined, {
      proxy: { server: daemon.proxyUrl },
      args: ['--ignore-certificate-errors'],
    });
    const tab = await browser.newPage();
    await tab.goto(`${site.url}/page`);

    const page = await open(daemon);
    const why = /for Chromium since [\d:]{8}, when every exit got status 403\. It ends at [\d:]{8}/;
    await expectText(page, '#relayed-list .spread').toMatch(/^localhost by paid/);
    await expectText(page, '#relayed-list').toMatch(why);

    await page.getByLabel('Filter requests').fill(site.url);
    await page.click('summary:has-text("to be relayed")');
    await expectText(page, 'details[open]').toContain('paid 403 refused, so the client was made');
    await page.click('summary:has-text("CONNECT")');
    await expectText(page, 'details[open]').toContain('Started Relayed unread');

    await page.getByLabel('URL', { exact: true }).fill(`${site.url}/next`);
    await page.keyboard.press('Enter');
    await expectText(page, '#try-answer').toMatch(why);
  });
});
