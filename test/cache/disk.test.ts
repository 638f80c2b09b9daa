import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { spawnDaemon, startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { cachedSite, counting, filesIn, FRESH, statusOf } from './site.js';

/** A site whose daemon can be stopped and started again on one data folder. */
async function restartable(handle, flags = {}) {
  const dataDir = tempDir();
  const site = await cachedSite(handle, { dataDir, ...flags });
  let { daemon } = site;
  return {
    dataDir,
    get: (path = '/', headers = {}) => request(daemon, site.origin.url + path, { headers }),
    stop: () => daemon.close(),
    start: async (more = {}) => {
      const all = { dataDir, trace: true, ...flags, ...more };
      daemon = await startDaemon({ cache: { mode: 'standard' } }, all);
    },
  };
}

const bulky = ({ url }, response) => response.writeHead(200, FRESH).end(url.padEnd(300_000));
const bytesIn = (dataDir) => filesIn(dataDir).reduce((sum, file) => sum + statSync(file).size, 0);

test('variants survive a restart, in files that only the user can read', async () => {
  const { dataDir, get, stop, start } = await restartable(counting({ ...FRESH, Vary: 'X-A' }));
  const both = async () => [(await get()).text, (await get('/', { 'X-A': '1' })).text];
  await both();
  await stop();
  expect(filesIn(dataDir).map((file) => statSync(file).mode & 0o777)).toEqual([0o600, 0o600]);
  await start();
  expect(await both()).toEqual(['1', '2']);
});

test('entries survive a kill', async () => {
  const dataDir = tempDir();
  const origin = await startOrigin('plain', counting());
  const args = ['--data-dir', dataDir, '--cache', 'standard'];
  const killed = await spawnDaemon(args);
  await request(killed, origin.url);
  await expect.poll(() => readFileSync(filesIn(dataDir)[0], 'latin1')).toMatch(/}1$/);
  killed.child.kill('SIGKILL');
  await killed.exited;
  expect((await request(await spawnDaemon(args), origin.url)).text).toBe('1');
});

test.each([
  ['emptied', (file) => truncateSync(file, 0)],
  ['cut short', (file) => truncateSync(file, statSync(file).size - 1)],
  ['altered', (file) => writeFileSync(file, readFileSync(file).fill('9', statSync(file).size - 1))],
  ['removed', (file) => rmSync(file)],
])('a file that was %s is a miss, and is replaced', async (_, damage) => {
  const { dataDir, get, stop, start } = await restartable(counting());
  await get();
  await stop();
  await start();
  damage(filesIn(dataDir)[0]);
  expect([(await get()).text, (await get()).text]).toEqual(['2', '2']);
  await stop();
  expect(filesIn(dataDir)).toHaveLength(1);
});

test("a sound file under another entry's name is a miss", async () => {
  const { dataDir, get, stop, start } = await restartable(counting());
  await get('/a');
  await get('/b');
  await stop();
  const files = filesIn(dataDir);
  const contents = files.map((file) => readFileSync(file));
  for (const file of files) writeFileSync(file, contents.pop());
  await start();
  expect([(await get('/a')).text, (await get('/b')).text]).toEqual(['3', '4']);
});

test('with a disk that takes no writes, memory serves and one warning is logged', async () => {
  const dataDir = tempDir();
  const { get, daemon } = await cachedSite(counting(), { dataDir });
  writeFileSync(join(dataDir, 'cache'), 'in the way');
  for (const path of ['/a', '/b']) await get(path);
  expect(statusOf(await get('/a'))).toBe('hit');
  await daemon.close();
  expect(daemon.logs.filter(({ msg }) => /cache cannot write/.test(msg))).toHaveLength(1);
});

test('the disk keeps to its bound by dropping what was used least recently', async () => {
  const flags = { cacheMemory: 0, cacheDisk: 1 };
  const { dataDir, get, stop, start } = await restartable(bulky, flags);
  for (const path of ['/a', '/b', '/c', '/a', '/d']) await get(path);
  await stop();
  expect([filesIn(dataDir).length, bytesIn(dataDir) <= 1e6]).toEqual([3, true]);
  await start();
  for (const path of ['/a', '/c', '/d']) {
    const answer = await get(path);
    expect([statusOf(answer), answer.text.trimEnd()]).toEqual(['hit', path]);
  }
  await stop();
  await start({ cacheDisk: 0 });
  await stop();
  expect(filesIn(dataDir)).toEqual([]);
});

test('memory keeps to its bound', async () => {
  const { get } = await cachedSite(bulky, { cacheMemory: 1, cacheDisk: 0 });
  for (const path of ['/a', '/b', '/c', '/d']) await get(path);
  expect([await get('/d'), await get('/a')].map(statusOf)).toEqual(['hit', 'fwd=miss; stored']);
});
