import { readFileSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { openSync } from 'node:fs';
import { createServer, Socket } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { defer, tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { spawnDaemon, startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { serve, startOrigin } from '../support/origins.js';
import { expectText, focusedId, startScene, useDashboard } from './support.js';

const TOKEN = 'open-sesame-42';
const MARKUP = '<img/src=x/onerror=alert(1)><script>alert(1)</script>';

async function signIn(page, token) {
  await page.getByLabel('Admin token', { exact: true }).fill(token);
  await page.keyboard.press('Enter');
}

/** A daemon that can be killed, and another started in its place. */
async function startKillable(env = {}) {
  const daemon = await spawnDaemon(['--data-dir', tempDir()], env);
  const samePort = ['--data-dir', tempDir(), '--admin-port', new URL(daemon.adminUrl).port];
  return { daemon, startAgain: (env = {}) => spawnDaemon(samePort, env) };
}

test('the files are served with no token under a strict policy, and no others are', async () => {
  const daemon = await startDaemon({}, { adminToken: TOKEN });
  for (const path of ['/', '/dashboard/main.js', '/dashboard/theme.css', '/dashboard/icon.svg']) {
    const { status, headers } = await daemon.api('GET', path);
    expect(status).toBe(200);
    const policy = headers.get('content-security-policy');
    expect(policy).toMatch(/^default-src 'none';.*frame-ancestors 'none'.*trusted-types/);
    expect(policy).not.toContain('unsafe');
  }
  for (const name of ['main.ts', 'tsconfig.json', '..%2Findex.js']) {
    const headers = { Authorization: `Bearer ${TOKEN}` };
    expect((await daemon.api('GET', `/dashboard/${name}`, undefined, headers)).status).toBe(404);
  }
});

describeWith(['chromium'], 'access to the dashboard', () => {
  const open = useDashboard();

  test('asks for the token, keeps it out of URLs, and forgets it on signing out', async () => {
    const { daemon, get } = await startScene({ flags: { adminToken: TOKEN } });
    const page = await open(daemon);
    const urls = [];
    page.on('request', (asked) => urls.push(asked.url()));
    await expectText(page, '#status').toBe('Locked');
    expect([await focusedId(page), await page.isVisible('main')]).toEqual(['token', false]);
    for (const wrong of ['пароль', 'guess']) {
      await signIn(page, wrong);
      await expectText(page, '#token-form:not([aria-busy=true])').toContain('not the admin token');
    }

    await signIn(page, TOKEN);
    await expectText(page, '#status').toBe('Live');
    await page.reload();
    await expectText(page, '#status').toBe('Live');
    await get('/live');
    await expectText(page, '.what').toContain('/live');
    const downloading = page.waitForEvent('download');
    await page.getByRole('button', { name: 'Download CA' }).click();
    expect(readFileSync(await (await downloading).path())).toEqual(readFileSync(daemon.caCert));
    expect(urls).toContain(`${daemon.adminUrl}/api/events?ends=true`);
    expect(urls.join() + (await page.content())).not.toContain(TOKEN);

    await Promise.all([page.waitForEvent('load'), page.click('text=Sign out >> visible=true')]);
    await expectText(page, '#status').toBe('Locked');
    expect(await page.content()).not.toContain('/live');
  });

  test('says when the daemon is gone, and carries on when it is back', async () => {
    const origin = await startOrigin('plain');
    const { daemon, startAgain } = await startKillable();
    await request(daemon, `${origin.url}/before`);
    const page = await open(daemon);
    await expectText(page, '.what').toContain('/before');
    await page.fill('#rule-hosts', 'typed.localhost');

    await daemon.kill();
    await expectText(page, '#banner').toContain('The daemon is not answering');
    await page.keyboard.press('Enter');
    await expectText(page, '#rule-error').toBe('The daemon did not answer.');

    await request(await startAgain(), `${origin.url}/after`);
    await expectText(page, '.what').toBe(`GET ${origin.url}/after`);
    await expectText(page, '#status, #banner').toBe('Live');
    expect(await page.inputValue('#rule-hosts')).toBe('typed.localhost');
  });

  test('asks again when the daemon comes back with another token', async () => {
    const { daemon, startAgain } = await startKillable({ SHUNPIKE_ADMIN_TOKEN: TOKEN });
    const page = await open(daemon);
    await signIn(page, TOKEN);
    await expectText(page, '#status').toBe('Live');
    await daemon.kill();
    await startAgain({ SHUNPIKE_ADMIN_TOKEN: 'another' });
    await expectText(page, '#token-error').toContain('no longer accepts');
    await signIn(page, 'another');
    await expectText(page, '#status').toBe('Live');
  });

  test('says that the access log is stuck, and later how many lines it dropped', async () => {
    const accessLog = join(tempDir(), 'access.log');
    execFileSync('mkfifo', [accessLog]);
    const { daemon, get } = await startScene({ flags: { accessLog } });
    for (let n = 0; n < 50; n++) await get(`/${'x'.repeat(200_000)}`, 'media');
    const page = await open(daemon);
    await expectText(page, '#status, #banner').toMatch(/^Degraded .*the access log is not written/);

    const reader = new Socket({ fd: openSync(accessLog, 'r+') }).resume();
    defer(() => reader.destroy());
    await expectText(page, '#status, #banner').toMatch(/^Live The access log dropped \d+ lines/);
  });

  test('says when the daemon is waiting for rules from Redis', async () => {
    const noRedis = await serve(createServer((socket) => socket.destroy()));
    const flags = ['--data-dir', tempDir(), '--redis', `redis://127.0.0.1:${noRedis.port}`];
    const page = await open(await spawnDaemon(flags));
    await expectText(page, '#status, #banner').toMatch(/^Waiting The daemon has no rules yet/);
  });

  test('markup in URLs, sessions, rules and errors stays text', async () => {
    const { daemon, get } = await startScene({ hops: [{ name: '__proto__' }] });
    await daemon.client.addRule('passthrough', { glob: `**/${MARKUP}` });
    await get(`/?${MARKUP}`, 'document', { 'Shunpike-Session': MARKUP });
    const page = await open(daemon);
    await page.click('summary');
    await page.fill('#rule-regex', `(${MARKUP}`);
    await page.keyboard.press('Enter');

    for (const part of ['summary', 'details dl', '#rules-list', '#rule-error']) {
      await expectText(page, part).toContain(MARKUP);
    }
    await expectText(page, '#legend').toContain('__proto__');
    expect(await page.locator('main :is(img, script, a), [style]').count()).toBe(0);
  });

  test('opens from a link on another site, but not in a frame there', async () => {
    const daemon = await startDaemon();
    const site = await startOrigin('plain', (_, response) => {
      response.setHeader('Content-Type', 'text/html');
      response.end(`<iframe src="${daemon.adminUrl}"></iframe><a href="${daemon.adminUrl}">go</a>`);
    });
    const browser = (await open(daemon)).context().browser();
    const page = await browser.newPage();
    const asked = [];
    page.on('request', (one) => one.url().startsWith(daemon.adminUrl) && asked.push(one.url()));
    await page.goto(site.url);
    // A frame that showed the page would have fetched its script and styles by now.
    await expect.poll(() => asked).toEqual([`${daemon.adminUrl}/`]);
    await page.click('a');
    await expectText(page, '#status').toBe('Live');
  });
});
