import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { expectText, focusedId, startScene, useDashboard } from './support.js';

describeWith(['chromium'], 'rules on the dashboard', () => {
  const open = useDashboard();

  test('adds a passthrough rule, with a warning, and the next request obeys it', async () => {
    const { daemon, origin, get } = await startScene();
    const page = await open(daemon);
    await expectText(page, '#rule-effect').toContain('The site sees your own address');
    await page.getByLabel('Hosts', { exact: true }).fill('localhost, *.cdn.localhost');
    await page.getByLabel('Resource types').fill('font');
    await page.getByRole('button', { name: 'Add rule' }).click();

    await expectText(page, '#rules-list').toContain('localhost, *.cdn.localhost and type font');
    await expectText(page, '#rule-added').toBe('Added the passthrough rule.');
    expect(await page.inputValue('#rule-hosts')).toBe('');
    await get('/a.woff2', 'font');
    await get('/');
    expect(origin.requests.map(({ from }) => from)).toEqual(['127.0.0.1', '127.0.0.2']);
  });

  test("shows the daemon's refusal beside the form, and keeps what was typed", async () => {
    const daemon = await startDaemon();
    const page = await open(daemon);
    await page.getByLabel('URL regex').fill('(open');
    await page.keyboard.press('Enter');
    const { json } = await daemon.api('POST', '/api/requests/passthrough', { regex: '(open' });
    await expectText(page, '#rule-form [role=alert]').toBe(json.detail);
    expect(await page.inputValue('#rule-regex[aria-invalid=true]')).toBe('(open');
    expect(await daemon.client.listRules('passthrough')).toEqual([]);
  });

  test('a tunnel rule takes hosts alone, and an equal rule is not added twice', async () => {
    const daemon = await startDaemon();
    const page = await open(daemon);
    await page.getByLabel('URL glob').fill('**/*.png');
    await page.getByLabel('Action').selectOption('Tunnel');
    for (const news of ['Added the tunnel rule.', 'That rule exists already.']) {
      await page.fill('#rule-hosts', 'bank.localhost');
      await page.keyboard.press('Enter');
      await expectText(page, '#rule-added').toBe(news);
    }
    const id = expect.any(String);
    expect(await daemon.client.listRules('tunnel')).toEqual([{ id, hosts: ['bank.localhost'] }]);
  });

  test('removes a rule and takes that back, by keyboard', async () => {
    const daemon = await startDaemon();
    const rule = await daemon.client.addRule('block', { glob: '**/ads/*', except: { hosts: 'a' } });
    const page = await open(daemon);
    await page.getByRole('button', { name: /^Remove the block rule for glob/ }).press('Enter');
    await expectText(page, '#rules-news').toBe('Removed the block rule.');
    expect(await daemon.client.listRules('block')).toEqual([]);

    await page.keyboard.press('Tab');
    expect(await focusedId(page)).toBe('rule-undo');
    await page.keyboard.press('Enter');
    await expectText(page, '#rules-list').toBe('block glob **/ads/*, except host a Remove');
    expect(await daemon.client.listRules('block')).toEqual([rule]);
  });

  test('finds one among thousands of rules, and follows changes made elsewhere', async () => {
    const daemon = await startDaemon();
    const block = Array.from({ length: 3000 }, (_, n) => ({ hosts: [`ad${n}.localhost`] }));
    await daemon.client.setConfig({ block });
    const page = await open(daemon);
    await expectText(page, '#rules .position').toBe('1–8 of 3,000');
    await page.locator('#rules-list button').first().dblclick({ delay: 200 });
    await expectText(page, '#rules-count').toBe('2,999 rules');
    await page.getByLabel('Filter rules').fill('ad1234.');
    await expectText(page, '#rules-list').toBe('block host ad1234.localhost Remove');
    await page.getByRole('button', { name: /^Remove/ }).click();
    await expectText(page, '#rules-count').toBe('2,998 rules');

    await daemon.client.addRule('tunnel', { hosts: ['ad1234.localhost'] });
    await expect.poll(() => page.innerText('#rules-list'), { timeout: 45_000 }).toMatch(/^tunnel/);
  });

  test("shows the daemon's warning about a glob that can never match", async () => {
    const page = await open(await startDaemon());
    await page.getByLabel('URL glob').fill('*.png');
    await page.keyboard.press('Enter');
    await expectText(page, '#rule-warning').toMatch(/^glob: can never match/);
    await page.getByLabel('URL glob').fill('**/*.png');
    await page.keyboard.press('Enter');
    await expectText(page, '#rules-count').toBe('2 rules');
    await expectText(page, '#rule-warning').toBe('');
  });

  test('marks the rules that a reload changes, and says so at each edit', async () => {
    const config = join(tempDir(), 'rules.json');
    writeFileSync(config, JSON.stringify({ passthrough: [{ hosts: ['given.localhost'] }] }));
    const daemon = await startDaemon({}, { config });
    await daemon.client.addRule('block', { hosts: ['stored.localhost'] });
    const page = await open(daemon);
    const stored = 'block host stored.localhost Remove';
    const given = 'passthrough host given.localhost From --config or a flag Remove';
    await expectText(page, '#rules-list').toBe(`${stored} ${given}`);

    await page.fill('#rule-hosts', 'added.localhost');
    await page.keyboard.press('Enter');
    await expectText(page, '#rule-warning').toContain('lasts until the next restart or reload');
    await page.getByRole('button', { name: /^Remove .* given/ }).click();
    await expectText(page, '#rules-news').toContain('comes back at the next restart or reload');
    await expectText(page, '#rules-list').toBe(
      `${stored} passthrough host added.localhost Until a restart or reload Remove`,
    );
    await daemon.client.reload();
    await expectText(page, '#rules-list').toBe(`${stored} ${given}`);
  });

  test('does not offer to remove a block list, which Undo could not restore', async () => {
    const blockList = join(tempDir(), 'ads.txt');
    writeFileSync(blockList, 'ads.localhost\n');
    const page = await open(await startDaemon({}, { blockList }));
    await expectText(page, '#rules-list').toMatch(
      /^block list .*ads\.txt.* From --config or a flag$/,
    );
  });

  test('a new rule comes into view, past other pages and a filter', async () => {
    const daemon = await startDaemon();
    const block = Array.from({ length: 20 }, (_, n) => ({ hosts: [`ad${n}.localhost`] }));
    await daemon.client.setConfig({ block });
    const page = await open(daemon);
    await page.getByLabel('Filter rules').fill('ad1');
    await page.fill('#rule-hosts', 'new.localhost');
    await page.keyboard.press('Enter');
    await expectText(page, '#rules-list').toContain('passthrough host new.localhost');
    await expectText(page, '#rules .position').toBe('17–21 of 21');
  });

  test('explains a URL, and sends nothing', async () => {
    const { daemon, origin } = await startScene();
    const page = await open(daemon);
    const explain = async (url, type) => {
      await page.getByLabel('URL', { exact: true }).fill(url);
      await page.getByLabel('Requested as').selectOption(type);
      await page.getByRole('button', { name: 'Explain' }).click();
    };
    await explain(origin.url, 'document');
    await expectText(page, '#try-answer').toBe(
      'chain Tries these hops in order. cheap dear At the top of the chain, as a page with no cookie or no visit yet (visit to localhost)',
    );
    await explain('localhost/logo', 'image');
    await expectText(page, '#try-answer').toMatch(/^passthrough .*own address.* type image No ref/);
    await explain('not a url', 'image');
    await expectText(page, '#try-error').toContain('must be a whole URL');
    expect(await page.innerText('#try-answer')).toBe('');
    expect(origin.requests).toEqual([]);
  });
});
