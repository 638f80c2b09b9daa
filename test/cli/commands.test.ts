import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { chainOf, startCli, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile, writeTemp } from '../support/pki.js';
import { freePort } from '../support/programs.js';

const run = (...args: string[]) => startCli(args).exited;
const at = ({ adminUrl }) => ['--admin-port', new URL(adminUrl).port];

test('explain asks the running daemon, or goes by flags or stored rules', async () => {
  const dataDir = tempDir();
  const daemon = await startDaemon({}, { adminToken: 'secret', dataDir });
  await daemon.client.addRule('block', { resourceTypes: ['media'] });
  const question = ['explain', 'https://a.test/a.js', '--resource-type'];

  const asked = await run(...question, 'media', ...at(daemon), '--admin-token', 'secret');
  expect(asked.stdout).toMatch(/Action +block.*\nRule +{"id"/);
  expect(await run(...question, 'media', ...at(daemon))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('token'),
  });
  await daemon.close();
  expect((await run(...question, 'media', '--data-dir', dataDir)).stdout).toBe(asked.stdout);

  const byFlags = await run(
    ...question,
    'script',
    '--upstream',
    'a.test:1',
    '--static-direct',
    '--json',
  );
  expect(JSON.parse(byFlags.stdout)).toMatchObject({ action: 'chain', hops: ['direct', 'hop-2'] });
  expect((await run(...question, 'picture', '--upstream', 'a.test:1')).code).toBe(2);
});

test("explain shows a filter's terminal escapes as text", async () => {
  const list = writeTemp('ads.txt', '/banner|\u001b]0;title\u0007\u009b2J/\n');
  const question = ['explain', 'https://a.test/banner.js', '--block-list', list];
  for (const format of [[], ['--json']]) {
    const { stdout } = await run(...question, '--resource-type', 'script', ...format);
    expect(stdout).toContain(']0;title');
    expect(stdout.replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
  }
});

test('help describes a command', async () => {
  expect(await run('help', 'ca')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('--spki'),
  });
});

test('stats shows routes and hosts, or says that no daemon answers', async () => {
  const daemon = await startDaemon(chainOf([await startEndProxy()]));
  await request(daemon, (await startOrigin()).url);
  expect((await run('stats', ...at(daemon))).stdout).toMatch(
    /Requests +1 .*\nhop-1 +1 .*\nlocalhost +1 /s,
  );
  const absent = await run('stats', '--admin-port', String(await freePort()));
  expect(absent).toMatchObject({ code: 1, stderr: expect.stringContaining('no daemon answers') });
});

test('check prints a row for each end proxy, with progress on a long list', async () => {
  const [origin, proxy, dead] = [await startOrigin(), await startEndProxy(), await freePort()];
  const lines = Array.from(
    { length: 40 },
    (_, n) => `127.0.0.1:${n === 0 ? dead : proxy.port}:u${n}:secret`,
  );
  const list = writeTemp('list.txt', lines.join('\n'));
  const { code, stdout, stderr } = await run(
    'check',
    origin.url,
    '--upstream',
    `@${list}`,
    '--upstream-ca',
    testCaFile(),
  );
  expect([code, stdout.match(/ 200 +\d+ ms +ok$/gm).length, stdout.includes('secret')]).toEqual([
    0,
    39,
    false,
  ]);
  expect(stdout).toMatch(/u0:.*ECONNREFUSED.*39 of 40 got through/s);
  expect(stderr).toContain('Checked 20 of 40');
  expect((await run('check', origin.url, '--upstream', lines[0])).code).toBe(1);
});
