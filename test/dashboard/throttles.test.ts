import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { expectText, startScene, useDashboard } from './support.js';

describeWith(['chromium'], 'throttles on the dashboard', () => {
  const open = useDashboard();

  test('adds a throttle rule, names a bad limit, and removes and restores the rule', async () => {
    const { daemon } = await startScene();
    const page = await open(daemon);
    await page.getByLabel('Action').selectOption('Throttle');
    await page.fill('#rule-hosts', 'shop.localhost');
    await page.getByLabel('Rate').fill('20/min');
    await page.getByLabel('Counted per').selectOption('Exit');
    await page.getByLabel('Longest wait').fill('0');
    await page.getByLabel('Concurrency').fill('four');
    await page.keyboard.press('Enter');
    await expectText(page, '#rule-error').toMatch(/^concurrency: must be a whole number/);
    await page.fill('#rule-concurrency[aria-invalid=true]', '4');
    await page.keyboard.press('Enter');
    await expectText(page, '#rules-list').toContain(
      'throttle 20/min and 4 at once per exit, waiting up to 0 s, for host shop.localhost',
    );
    const rules = await daemon.client.listRules('throttle');
    expect(rules).toMatchObject([
      { hosts: ['shop.localhost'], rate: '20/min', concurrency: 4, per: 'exit', maxWait: 0 },
    ]);
    await page.getByLabel('URL', { exact: true }).fill('shop.localhost');
    await page.keyboard.press('Enter');
    await expectText(page, '#try-answer').toContain('Throttled to 20/min and 4 at once per exit');

    await page.getByRole('button', { name: /^Remove the throttle rule/ }).click();
    await expectText(page, '#rules-news').toBe('Removed the throttle rule.');
    expect(await daemon.client.listRules('throttle')).toEqual([]);
    await page.getByRole('button', { name: 'Undo' }).click();
    await expectText(page, '#rules-news').toBe('Restored the throttle rule.');
    expect(await daemon.client.listRules('throttle')).toEqual(rules);
  });

  test('shows who waits and why, and then how long a request waited', async () => {
    const { daemon, get } = await startScene();
    await get('/unthrottled');
    let first;
    const site = await startOrigin('plain', ({ url }, response) => {
      if (url === '/first') first = response;
      else response.end();
    });
    await daemon.client.addRule('throttle', { concurrency: 1 });
    const page = await open(daemon);
    const asking = [request(daemon, `${site.url}/first`)];
    await expect.poll(() => first).toBeDefined();
    asking.push(request(daemon, `${site.url}/second`));
    await expectText(page, '#waiting-list').toBe(
      'localhost 1 waiting 1 in flight · 1 at once per host, for every request',
    );

    first.end();
    await Promise.all(asking);
    await expectText(page, '#waiting-count').toBe('0 requests');
    await page.getByLabel('Which requests').selectOption('Throttled');
    await page.click('summary:has-text("/second")');
    await expectText(page, '.what').not.toContain('/unthrottled');
    await expectText(page, 'details[open]').toMatch(/Waited [\d.]+ m?s, for a throttle rule/);
  });

  test("shows a queue that a site's Retry-After has paused", async () => {
    const { daemon } = await startScene();
    const site = await startOrigin('plain', (_, response) => {
      response.writeHead(429, { 'Retry-After': '600' }).end();
    });
    await daemon.client.addRule('throttle', { rate: '100/s', maxWait: 0 });
    await request(daemon, site.url);
    await expectText(await open(daemon), '#waiting-list').toMatch(/Paused until [\d:]{8}/);
  });
});
