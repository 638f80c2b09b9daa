import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { money, size } from '../../src/dashboard/format.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { expectText, startScene, useDashboard } from './support.js';

const loginsAt = ({ url }, length) =>
  Array.from({ length }, (_, n) => url.replace('//', `//member${n}:hunter2@`));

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

  test('shows how each hop does on a site, and what a page that arrives costs', async () => {
    const { daemon, get } = await startScene();
    const page = await open(daemon);
    await get('/a.png', 'image');
    await expectText(page, '#count-requests').toBe('1');
    await expectText(page, '#sites, #labels, #learned, #relayed, #waiting').toBe('');

    for (const path of ['/1', '/2', '/3', '/guarded']) await get(path);
    // A page is 20 kB: four attempts at 2 per GB for three pages, and one at 8 for one.
    await expectText(page, '#sites tbody').toMatch(
      /^localhost cheap 4 75% 0\.05\d dear 1 100% 0\.16\d$/,
    );
    await daemon.client.resetStats();
    await expectText(page, '#sites').toBe('');
  });

  test("shows each label's cost as text, also once its session has closed", async () => {
    const { daemon, origin } = await startScene();
    for (const [label, pages] of Object.entries({ '<b>small</b>': 1, large: 3 })) {
      const session = await daemon.client.openSession({ label });
      for (let n = 0; n < pages; n++) await request(session, origin.url);
      await session.close();
    }
    await expectText(await open(daemon), '#labels tbody').toMatch(
      /^large 6\d\.?\d? kB 0\.00012\d <b>small<\/b> 20\.?\d? kB 0\.00004\d$/,
    );
  });

  test('an end proxy that never answers is not shown as healthy', async () => {
    const silent = await startEndProxy('http', { intercept: () => true });
    const { daemon, get } = await startScene({ hops: [{ proxyUrl: silent.url, timeout: 0.2 }] });
    await get('/');
    const page = await open(daemon);
    await expectText(page, '#proxies-list li >> nth=0').toMatch(
      new RegExp(`^${silent.url} unreachable cheap · 1 attempt · 1 failure .+`),
    );
  });

  test('shows what was learned', async () => {
    const { daemon, get } = await startScene();
    for (let n = 0; n < 5; n++) await get(`/guarded/${n}`);
    const page = await open(daemon);
    await expectText(page, '#learned-list').toMatch(/^localhost skips cheap \d refusals/);
    await expectText(page, '#proxies-tally').toBe('2 healthy');
  });

  test('checks a fresh pool, and finds its members by their reasons', async () => {
    const { daemon, origin, cheap, dear } = await startScene();
    const gone = await startEndProxy();
    gone.close();
    const proxyUrl = [cheap.url, gone.url, ...loginsAt(dear, 6)];
    await daemon.client.setChain({ hops: [{ name: 'pool', proxyUrl }] });
    const page = await open(daemon);
    await expectText(page, '#proxies-tally').toBe('8 untried');
    await page.getByLabel('Fetch a page through each').fill('not a url');
    await page.getByRole('button', { name: 'Check' }).click();
    await expectText(page, '#check-error').toContain('must be a whole URL');

    await page.getByLabel('Fetch a page through each').fill(`${origin.url}/guarded`);
    await page.getByRole('button', { name: 'Check' }).click();
    await expectText(page, '#check-news').toMatch(/^Checked 8 of 8: 6 got through, /);
    await expectText(page, '#check-news').toContain('1 refused by the site with 403');
    await expectText(page, '#proxies-tally').toMatch(/^1 (resting|unreachable) 7 healthy$/);
    await page.getByLabel('Filter end proxies').fill('could not be reached');
    await expectText(page, '#proxies-list .mono').toBe(gone.url);
  });

  test('Stop ends a check, and the end proxies that were left stay untried', async () => {
    const silent = await startEndProxy('http', { intercept: () => true });
    const daemon = await startDaemon({ chain: { hops: [{ proxyUrl: loginsAt(silent, 40) }] } });
    const page = await open(daemon);
    await page.getByLabel('Fetch a page through each').fill(`localhost:${silent.port}`);
    await page.getByRole('button', { name: 'Check' }).click();
    await expect.poll(() => silent.asked.length).toBe(32);
    await page.getByRole('button', { name: 'Stop' }).click();
    await expect.poll(() => silent.open.size).toBe(0);
    await expectText(page, '#check-form button, #check-news, #check-error').toBe('Check');
    expect(silent.asked).toHaveLength(32);
  });

  test('Live requests stays when the stats are reset', async () => {
    const { daemon, get } = await startScene();
    await get('/before');
    const page = await open(daemon);
    await expectText(page, '#count-requests').toBe('1');
    await daemon.client.resetStats();
    await expectText(page, '#count-requests').toBe('0');
    await expectText(page, '.what').toContain('/before');
    await page.reload();
    await expectText(page, '.what').toContain('/before');
  });

  test('pages through 10,000 members, with those in trouble first and no password', async () => {
    const { daemon, cheap, dear, get } = await startScene();
    const members = loginsAt(dear, 10_000);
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
