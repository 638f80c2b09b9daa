import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { money, size } from '../../src/dashboard/format.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { expectText, startScene, useDashboard } from './support.js';

describeWith(['chromium'], 'usage on the dashboard', () => {
  const open = useDashboard();

  test('says how to connect, until the first request', async () => {
    const { daemon, get } = await startScene();
    const page = await open(daemon);
    await expectText(page, '#connect').toContain(`curl --proxy ${daemon.proxyUrl} --cacert`);
    expect(await page.isVisible('#summary')).toBe(false);

    const downloading = page.waitForEvent('download');
    await page.getByRole('button', { name: 'Download shunpike-ca.pem' }).click();
    const download = await downloading;
    expect(download.suggestedFilename()).toBe('shunpike-ca.pem');
    expect(readFileSync(await download.path())).toEqual(readFileSync(daemon.caCert));

    await get('/');
    await expectText(page, '#count-requests').toBe('1');
    expect(await page.isVisible('#connect')).toBe(false);
  });

  test('warns that an empty chain sends everything direct', async () => {
    await expectText(await open(await startDaemon()), '#chain').toContain('see your own address');
  });

  test("shows the daemon's money, costs and chart", async () => {
    const { daemon, get } = await startScene();
    await Promise.all([get('/'), get('/guarded'), get('/a.png', 'image'), get('/a.mp4', 'media')]);
    const { saved, spent, routes } = await daemon.client.stats();
    const page = await open(daemon);

    await expectText(page, '#saved').toBe(money(saved.cost));
    await expectText(page, '#saved').toMatch(/^0\.00060\d$/);
    await expectText(page, '#spent').toBe(money(spent.cost, saved.cost));
    await expectText(page, '.counters').toContain('Requests 4 Backoffs 1 Failed 0 Blocked 1');
    await expectText(page, '#hosts tbody th').toBe('localhost');
    await expectText(page, '#types tbody th').toBe('document image media');

    const direct = size(routes.passthrough.bytesSent + routes.passthrough.bytesReceived);
    await expectText(page, '#legend').toMatch(new RegExp(`cheap .* dear .* passthrough ${direct}`));
    expect(await page.locator('.columns rect').count()).toBeGreaterThanOrEqual(3);
    expect(await page.locator('.y-axis text').last().textContent()).toMatch(/^\d+ kB$/);

    await page.locator('#plot').press('Home');
    await expectText(page, '#chart-period').toMatch(/^[\d:]{8} to [\d:]{8}$/);
    await page.locator('#plot').blur();
    await expectText(page, '#chart-period').toMatch(/^Last /);
    await page.hover('#plot');
    await expectText(page, '#chart-period').toMatch(/ to /);
  });

  test('shows bytes when no hop has a price, and says how to set one', async () => {
    const { daemon, get } = await startScene({ hops: [] });
    await get('/a.png', 'image');
    const page = await open(daemon);
    await expectText(page, '#saved').toBe('300 kB');
    await expectText(page, '#summary').toContain('costPerGb');
  });

  test('shows the chain, and a budget as it runs out', async () => {
    const budget = { gb: 0.00003, per: 'day' };
    const { daemon, get } = await startScene({ hops: [{ costPerGb: 2, budget }] });
    const page = await open(daemon);
    await expectText(page, '#hops').toMatch(/^cheap One end proxy · 2 per GB .* dear /);
    await expectText(page, '.budget').toBe('Budget: 0 B of 30 kB today 0%');
    await get('/1');
    await get('/2');
    await expectText(page, '.budget').toMatch(/of 30 kB today spent$/);
  });

  test('shows what was learned', async () => {
    const { daemon, get } = await startScene();
    for (let n = 0; n < 5; n++) await get(`/guarded/${n}`);
    const page = await open(daemon);
    await expectText(page, '#learned-list').toMatch(/^localhost skips cheap \d refusals/);
    await expectText(page, '#proxies-tally').toBe('2 healthy');
  });

  test('pages through 10,000 members, with those in trouble first and no password', async () => {
    const { daemon, cheap, dear, get } = await startScene();
    const members = Array.from({ length: 10_000 }, (_, n) =>
      dear.url.replace('//', `//member${n}:hunter2@`),
    );
    const hops = [
      { name: 'pool', proxyUrl: members, onlyApplies: { resourceTypes: ['font'] } },
      { name: 'dead', proxyUrl: cheap.url },
    ];
    await daemon.client.setChain({ hops });
    cheap.close();
    await get('/');
    const page = await open(daemon);

    await expectText(page, '#hops').toContain('Pool of 10,000, sticky Only for type font');
    await expectText(page, '#proxies-tally').toMatch(/^1 (resting|unreachable) 10,000 untried$/);
    await expectText(page, '#proxies-list li >> nth=0').toMatch(/dead .* could not be reached/);
    await page.locator('#proxies').getByRole('button', { name: 'Next' }).click();
    await expectText(page, '#proxies .position').toBe('7–12 of 10,001');
    await page.getByLabel('Filter end proxies').fill('member9999');
    await expectText(page, '#proxies .position').toBe('1–1 of 1');
    expect(await page.content()).not.toContain('hunter2');
  });
});
