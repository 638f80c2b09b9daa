// The end proxy here forwards nothing: it notes what it was asked for, and refuses.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BROWSER_NOISE } from 'shunpike';
import { expect, test } from 'vitest';
import { NO_LOOKUPS, startChromium } from '../support/browsers.js';
import { defer, tempDir } from '../support/cleanup.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { firefoxPreferences } from '../support/firefox.js';
import { describeWith } from '../support/needs.js';
import { runProgram, startProgram } from '../support/programs.js';

const IDLE_MS = 10_000;

async function setUp() {
  const refuse = (_, socket) =>
    !!socket.end(
      'HTTP/1.1 403 Forbidden\r\nContent-Type: text/html\r\nContent-Length: 2\r\n\r\nno',
    );
  const proxy = await startEndProxy('http', { intercept: refuse });
  const daemon = await startDaemon(chainOf([proxy]), { blockNoise: true });
  const urlsOf = async (action) =>
    (await daemon.client.traffic())
      .filter((entry) => entry.action === action)
      .map(({ url }) => url);
  return { proxy, daemon, urlsOf };
}

async function expectNothingPaid({ proxy, urlsOf }, program, args) {
  const { child } = startProgram(program, args, {
    env: { PATH: process.env.PATH, HOME: tempDir() },
    detached: true,
  });
  defer(() => process.kill(-child.pid, 'SIGKILL'));
  await expect
    .poll(async () => (await urlsOf('block')).length, { timeout: 40_000 })
    .toBeGreaterThan(1);
  await sleep(IDLE_MS);
  expect([await urlsOf('chain'), proxy.connections]).toEqual([[], 0]);
}

describeWith(['chromium'], 'Chromium', () => {
  test('costs no paid byte while it is idle', async () => {
    const stage = await setUp();
    await expectNothingPaid(stage, 'chromium', [
      ...['--headless', '--no-sandbox', '--remote-debugging-port=0', NO_LOOKUPS],
      ...['--component-updater=fast-update', `--user-data-dir=${tempDir()}`],
      `--proxy-server=${stage.daemon.proxyUrl}`,
      `--ignore-certificate-errors-spki-list=${stage.daemon.spki}`,
      'about:blank',
    ]);
  });

  test("a page's requests to the same hosts take the chain", async () => {
    const { daemon, urlsOf } = await setUp();
    const page = await (await startChromium(daemon)).newPage();
    const urls = [
      'https://update.googleapis.com/a',
      'https://accounts.google.com/ListAccounts?a',
      'http://clients2.google.com/time/a',
    ];
    for (const url of urls) {
      await page.goto(url);
      await page.evaluate((from) => fetch(`${from}/call`).then(String), url);
    }
    expect(await urlsOf('chain')).toEqual(
      expect.arrayContaining(urls.flatMap((url) => [url, `${url}/call`])),
    );
  });
});

describeWith(['firefox-esr', 'certutil'], 'Firefox', () => {
  test('costs no paid byte while it is idle', { timeout: 90_000 }, async () => {
    const [stage, profile] = [await setUp(), tempDir()];
    const store = ['-d', `sql:${profile}`];
    await runProgram('certutil', [...store, '-N', '--empty-password']);
    await runProgram('certutil', [
      ...store,
      '-A',
      '-n',
      'ca',
      '-t',
      'C,,',
      '-i',
      stage.daemon.caCert,
    ]);
    // A new profile would open the privacy notice in a tab, and a page is never noise.
    const noNotice = { 'datareporting.policy.firstRunURL': '' };
    writeFileSync(join(profile, 'user.js'), firefoxPreferences(stage.daemon, noNotice));
    await expectNothingPaid(stage, 'firefox-esr', ['--headless', '--profile', profile]);
  });
});

test('BROWSER_NOISE is a rule, which leaves what a script asks of the same sites', async () => {
  const { client } = await startDaemon({ block: [BROWSER_NOISE] });
  const urls = [
    'https://update.googleapis.com/service/update2/json',
    'https://www.google.com/search?q=a',
    'https://www.mozilla.org/',
  ];
  const actions = await Promise.all(urls.map(async (url) => (await client.explain(url)).action));
  expect(actions).toEqual(['block', 'direct', 'direct']);
});
