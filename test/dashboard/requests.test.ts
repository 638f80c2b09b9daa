import { expect, test } from 'vitest';
import { money, size } from '../../src/dashboard/format.js';
import { defer } from '../support/cleanup.js';
import { openHttp2, request } from '../support/clients.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { expectText, focusedId, startScene, useDashboard } from './support.js';

const rowFor = (page, text) => page.locator('summary', { hasText: text });

/** The requests are blocked ones, which the daemon answers fastest. */
async function flood(daemon, origin, requests) {
  const over = await openHttp2(daemon, origin.url);
  const options = { version: 2, over, headers: { 'Resource-Type': 'media' } };
  for (let sent = 0; sent < requests; sent += 100) {
    const urls = Array.from({ length: 100 }, (_, n) => `${origin.url}/${sent + n}`);
    await Promise.all(urls.map((url) => request(daemon, url, options)));
  }
}

describeWith(['chromium'], 'live requests on the dashboard', () => {
  const open = useDashboard();

  test('a row opens to show the deciding rule and every attempt', async () => {
    const { daemon, cheap, dear, get } = await startScene();
    await get('/a.png', 'image');
    const page = await open(daemon);
    await expectText(page, 'summary').toMatch(/200 GET \S+a\.png image passthrough/);
    await get('/guarded', 'document', { 'Shunpike-Session': 'crawl-7' });
    await expectText(page, 'summary >> nth=0').toMatch(/guarded document dear ?try 2/);

    await rowFor(page, '/guarded').click();
    await expectText(page, 'details[open]').toContain('Session crawl-7');
    await expectText(page, 'details[open] li').toMatch(
      new RegExp(`^cheap 403 backed off .* ${cheap.url} dear 200 delivered .* ${dear.url}$`),
    );
    await rowFor(page, '/a.png').click();
    const [{ id }] = await daemon.client.listRules('passthrough');
    await expectText(page, 'details[open]').toContain(`A passthrough rule ${id}: type image`);
  });

  test('filters by text and by kind, and pauses', async () => {
    const { daemon, origin, get } = await startScene();
    await Promise.all([get('/one'), get('/guarded'), get('/a.mp4', 'media')]);
    const page = await open(daemon);
    await page.getByLabel('Which requests').selectOption('Blocked by your rule');
    await expectText(page, '.what').toBe(`GET ${origin.url}/a.mp4`);
    await page.getByLabel('Filter requests').fill('ONE');
    await expectText(page, '#no-requests').toBe('No recent request matches.');
    await page.getByLabel('Which requests').selectOption('All');
    await expectText(page, '.what').toBe(`GET ${origin.url}/one`);

    await page.getByRole('button', { name: 'Pause' }).click();
    await get('/one-more');
    await expectText(page, '#requests-state').toBe('Paused, 1 new');
    expect(await page.locator('summary').count()).toBe(1);
    await page.getByRole('button', { name: 'Resume' }).click();
    await expectText(page, '.what').toContain('/one-more');
  });

  test("a site's block with a 200 is shown as refused, apart from a block rule's", async () => {
    const { daemon, get } = await startScene();
    const site = await startOrigin('plain', (_, response) => {
      response.writeHead(200, { 'cf-mitigated': 'challenge' }).end('Just a moment');
    });
    await request(daemon, `${site.url}/challenged`);
    await Promise.all([get('/fine'), get('/a.mp4', 'media')]);
    const page = await open(daemon);
    await page.getByLabel('Which requests').selectOption('Refused by the site');
    await expectText(page, 'summary').toMatch(
      /^\S+ 200 GET \S+challenged other refused by the site/,
    );
    await page.click('summary');
    await expectText(page, 'details .badge.warn').toBe('200 200 200');
    await page.getByLabel('Which requests').selectOption('Errors');
    await expectText(page, '.what').toBe(`GET ${site.url}/challenged`);
    await page.getByLabel('Which requests').selectOption('Blocked by your rule');
    await expectText(page, '.way').toBe('blocked by your rule');
  });

  test('an open row gains its bytes and cost when its request ends', async () => {
    const { daemon } = await startScene();
    let unfinished;
    const site = await startOrigin('plain', (_, response) => {
      response.writeHead(200, { 'Content-Type': 'image/png' }).write('first');
      unfinished = response;
    });
    const page = await open(daemon);
    const asking = request(daemon, `${site.url}/slow`);
    await rowFor(page, '/slow').click();
    await expectText(page, 'details[open]').toContain('Counted when the request ends');
    await expectText(page, '.bytes, .cost').toBe('');

    unfinished.end(Buffer.alloc(500_000));
    await asking;
    await expectText(page, '.bytes, .cost').toMatch(/^50\d kB 0\.0010\d\d$/);
    const [{ paidBytes, cost }] = await daemon.client.traffic();
    await expectText(page, 'details[open]').toContain(
      `${size(paidBytes)}, all paid for, at a cost of ${money(cost)}`,
    );
  });

  test('a flood closes no row, moves no focus, wipes no text, and leaves few rows', async () => {
    const { daemon, origin, get } = await startScene();
    await get('/first');
    const page = await open(daemon);
    await rowFor(page, '/first').click();
    await page.getByLabel('URL regex').pressSequentially('half');

    await flood(daemon, origin, 3000);
    await expectText(page, '#count-requests').toBe('3,001');
    await expectText(page, '#requests-state').toMatch(/^Paused, [\d,]+ new$/);
    await expectText(page, 'details[open]').toContain('/first');
    expect(await focusedId(page)).toBe('rule-regex');
    expect(await page.inputValue('#rule-regex')).toBe('half');

    await page.getByRole('button', { name: 'Resume' }).click();
    await get('/last');
    await expectText(page, 'summary >> nth=0').toContain('/last');
    expect(await page.locator('summary').count()).toBe(50);
  });

  test('a rare match outlasts a flood', async () => {
    const { daemon, origin, get } = await startScene();
    await get('/guarded/first');
    const page = await open(daemon);
    await page.getByLabel('Which requests').selectOption('Retried');
    await expectText(page, '.what').toContain('/first');
    await flood(daemon, origin, 1100);
    await get('/guarded/last');
    await expectText(page, '.what').toMatch(/^GET \S+last GET \S+first$/);
  });

  test('shows answers from the cache', async () => {
    const { daemon, get } = await startScene();
    await daemon.client.setCache('standard');
    await get('/shared.js', 'script');
    await get('/shared.js', 'script');
    const page = await open(daemon);
    await expectText(page, '.way').toBe('cache cheap');
    await expectText(page, '.counters').toMatch(/Cache hits 1 From cache 20(\.\d)? kB/);
    await page.click('summary');
    await expectText(page, 'details dl').toMatch(/Served by The cache Attempts None/);
  });

  test('shows answers from a tape', async () => {
    const { daemon, get } = await startScene();
    await daemon.client.recordTape('visit');
    await get('/page');
    await daemon.client.stopTape('visit');
    await daemon.client.replayTape('visit');
    await get('/page');
    const page = await open(daemon);
    await expectText(page, '.way').toBe('tape cheap');
    await page.click('summary');
    await expectText(page, 'details dl').toContain('Served by A tape');
  });

  test('the list is one stop for Tab, and holds still under the arrow keys', async () => {
    const { daemon, get } = await startScene();
    await get('/older');
    await get('/newer');
    const page = await open(daemon);
    await expectText(page, '.what').toMatch(/newer.*older/);
    await page.focus('#requests-pause');
    for (const key of ['Tab', 'ArrowDown', 'ArrowDown']) await page.keyboard.press(key);
    await get('/newest');
    await expectText(page, '#requests-state').toBe('Paused, 1 new');
    await page.keyboard.press('Enter');
    await expectText(page, 'details[open] dl').toContain('/older');
    await page.keyboard.press('Enter');
    await page.keyboard.press('Tab');
    expect(await focusedId(page)).toBe('check-url');
    await expectText(page, '.what').toMatch(/newest.*newer.*older/);
  });

  test('keeps up by polling when the daemon has no event stream to spare', async () => {
    const { daemon, get } = await startScene();
    const hangUp = new AbortController();
    defer(() => hangUp.abort());
    const streams = [];
    while (streams.at(-1)?.status !== 429 && streams.length < 100) {
      streams.push(await fetch(`${daemon.adminUrl}/api/events`, { signal: hangUp.signal }));
    }
    await get('/before');
    const page = await open(daemon);
    await expectText(page, '.what').toContain('/before');
    await get('/after');
    await expectText(page, '.what').toContain('/after');
    expect(streams.at(-1).status).toBe(429);
  });
});
