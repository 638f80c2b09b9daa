import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { spawnDaemon, startCli } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { requestsOf } from './support/fleet.js';

const BLOCK = '/api/requests/block';

function inFolder(dataDir = tempDir()) {
  return {
    dataDir,
    start: (...args) => spawnDaemon(['--data-dir', dataDir, ...args]),
    failToStart: () => startCli(['--data-dir', dataDir, '--port', '0', '--admin-port', '0']).exited,
  };
}

async function sendThree(daemon) {
  const origin = await startOrigin('plain');
  for (const path of ['/1', '/2', '/3']) await request(daemon, origin.url + path);
}

test('an acknowledged rule outlives a kill, in a file that only its owner reads', async () => {
  const { dataDir, start } = inFolder();
  const first = await start();
  const { status, json: rule } = await first.api('POST', BLOCK, { hosts: ['ads.example'] });
  await first.kill('SIGKILL');
  expect(status).toBe(201);
  expect(statSync(join(dataDir, 'rules.json')).mode & 0o777).toBe(0o600);
  expect((await (await start()).api('GET', BLOCK)).json.rules).toEqual([rule]);
});

test.each([
  ['rules.json', 'cut short', '{"version":1,"chain":{"hops":[{"proxyUrl":"http://me:hunter2@'],
  ['rules.json', 'empty', ''],
  ['rules.json', 'of a newer version', '{"version":2}'],
  ['usage.json', 'of a newer version', '{"version":2,"since":"","counters":{}}'],
])('a %s that is %s stops the daemon, and is left as it is', async (name, _, content) => {
  const { dataDir, failToStart } = inFolder();
  const path = join(dataDir, name);
  writeFileSync(path, content);
  const { code, stderr } = await failToStart();
  expect(code).toBe(2);
  expect(stderr).toContain(path);
  expect(stderr).not.toMatch(/hunter2|\n\s+at /);
  expect(readFileSync(path, 'utf8')).toBe(content);
});

test('a chain from flags is not stored along with a change', async () => {
  const { dataDir, start } = inFolder();
  const first = await start('--upstream', 'http://me:hunter2@127.0.0.1:9');
  await first.api('POST', BLOCK, { hosts: ['ads.example'] });
  expect((await first.api('GET', '/api/chain')).json.hops).toHaveLength(1);
  await first.kill('SIGTERM');
  expect(readFileSync(join(dataDir, 'rules.json'), 'utf8')).not.toContain('hunter2');
  const { json } = await (await start()).api('GET', '/api/config');
  expect([json.block.length, json.chain.hops]).toEqual([1, []]);
});

test('usage outlives a restart whole, and a kill once it is five seconds old', async () => {
  const { start } = inFolder();
  const first = await start();
  await sendThree(first);
  expect((await first.kill('SIGTERM')).code).toBe(0);

  const second = await start();
  expect(await requestsOf(second)).toBe(3);
  await sendThree(second);
  await sleep(5_000);
  await second.kill('SIGKILL');
  expect(await requestsOf(await start())).toBe(6);
});

test.each([
  ['a folder', () => tempDir()],
  ['a folder with a long path', () => join(tempDir(), 'deep'.repeat(40))],
])('a second daemon on %s is refused until the first is killed', async (_, makeFolder) => {
  const { dataDir, start, failToStart } = inFolder(makeFolder());
  const first = await start();
  const { code, stderr } = await failToStart();
  expect(code).toBe(2);
  expect(stderr).toContain(`another daemon is using the data folder ${dataDir}`);
  expect((await first.api('POST', BLOCK, { hosts: ['ads.example'] })).status).toBe(201);

  await first.kill('SIGKILL');
  expect((await (await start()).api('GET', BLOCK)).json.rules).toHaveLength(1);
});

test('usage that cannot be saved degrades health until it can, and fails the exit', async () => {
  const { dataDir, start } = inFolder();
  const daemon = await start('--upstream', (await startEndProxy()).url);
  const file = join(dataDir, 'usage.json');
  const statusOf = async () => (await daemon.client.health()).status;
  const obstruct = async () => {
    rmSync(file, { force: true });
    mkdirSync(file);
    await sendThree(daemon);
    await expect.poll(statusOf, { timeout: 20_000 }).toBe('degraded');
  };

  await obstruct();
  expect((await daemon.client.health()).problem).toMatch(/cannot save usage: .*usage\.json/);
  rmSync(file, { recursive: true });
  await expect.poll(statusOf, { timeout: 20_000 }).toBe('ok');

  await obstruct();
  const { code, stderr } = await daemon.kill('SIGTERM');
  expect(stderr).toMatch(/cannot save usage: .* 3 requests and [1-9]\d+ paid bytes are missing/);
  expect(code).toBe(1);
});

test('what a kill in mid-write left behind is removed at the next start, and nothing else', async () => {
  const { dataDir, start } = inFolder();
  const [foreign, ...drafts] = ['notes', 'rules.json', 'usage.json'].map(
    (name) => `${name}.${randomUUID()}.tmp`,
  );
  for (const name of [foreign, ...drafts]) writeFileSync(join(dataDir, name), '{');
  await start();
  expect(readdirSync(dataDir).filter((name) => name.endsWith('.tmp'))).toEqual([foreign]);
});
