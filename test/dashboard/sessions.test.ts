import { expect, test } from 'vitest';
import { DATACENTER, usualChain } from '../blocking/network.js';
import { PAGE, startScene } from '../sessions/support.js';
import { describeWith } from '../support/needs.js';
import { expectText, useDashboard } from './support.js';

describeWith(['chromium'], 'sessions and visits on the dashboard', () => {
  const open = useDashboard();

  test('lists sessions, shows the traffic of one, and rotates one', async () => {
    const { site, daemon, client, exitOf } = await startScene();
    const name = '<b>a/1</b>';
    const session = await client.openSession({ name, pinned: true });
    const before = await exitOf(session, { path: '/mine', headers: PAGE });
    await exitOf(daemon, { path: '/theirs', user: `${name}2:x` });
    const page = await open(daemon);
    await expectText(page, '#sessions-list li >> nth=0').toMatch(
      /^<b>a\/1<\/b> pinned paid · http:\S+ · 1 request · [\d.]+ kB paid · cost 0\.0+\d+ · port \d+ · exit \d{8}/,
    );

    await page.getByRole('button', { name: `Show the requests of ${name}`, exact: true }).click();
    await expectText(page, '.what').toBe(`GET ${site.url}/mine`);
    await page.getByRole('button', { name: 'Stop showing only' }).click();
    await expectText(page, '.what').toContain('/theirs');

    await page.getByRole('button', { name: `Rotate ${name}`, exact: true }).click();
    await expectText(page, '#sessions-news').toBe(`The next request of ${name} takes a new exit.`);
    await expectText(page, '#sessions-list li >> nth=0').toContain('No exit yet');
    expect(await exitOf(session)).not.toBe(before);
  });

  test('two sessions on one gateway show their own exits, and a rotation changes one', async () => {
    const { daemon, client, exitOf } = await startScene();
    const [a, b] = [await client.openSession('a'), await client.openSession('b')];
    await Promise.all([exitOf(a), exitOf(b)]);
    const page = await open(daemon);
    const shownExits = async () => (await page.innerText('#sessions')).match(/exit \d{8}/g) ?? [];
    await expect.poll(shownExits).toHaveLength(2);
    const before = await shownExits();

    await page.getByRole('button', { name: 'Rotate a' }).click();
    await expect.poll(shownExits).toEqual([before[1]]);
    await exitOf(a);
    await expect.poll(shownExits, { timeout: 30_000 }).toHaveLength(2);
    expect(new Set([...before, ...(await shownExits())]).size).toBe(3);
  });

  test('a request says why it started where it did, and what moved it on', async () => {
    const { site, daemon, get } = await startScene(usualChain);
    site.banned.add(DATACENTER);
    await get(daemon, { path: '/page', headers: PAGE });
    site.banned.add('127.0.0.1');
    await get(daemon, { path: '/a.png', headers: { 'Sec-Fetch-Dest': 'image', Cookie: 'a=1' } });
    const page = await open(daemon);
    await page.locator('summary', { hasText: '/page' }).click();
    await expectText(page, 'details[open]').toMatch(
      /At the top of the chain.*datacenter 429 backed off/,
    );
    await page.locator('summary', { hasText: '/a.png' }).click();
    await expectText(page, 'details[open] >> nth=0').toMatch(
      /Ahead of its visit.*anonymous.*whole/,
    );
  });
});
