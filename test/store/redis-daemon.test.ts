import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { chainOf, spawnDaemon, startCli } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { healthOf, requestsOf, startFleet, untilAll } from './support/fleet.js';
import { startRedis } from './support/redis.js';

const BLOCK = '/api/requests/block';

const linesOf = (daemon, pattern) => daemon.logs().filter(({ msg }) => pattern.test(msg));

describeWith(['redis-server'], 'a daemon on Redis', () => {
  test('serves nothing until Redis is there and holds rules, and says so', async () => {
    const [redis, origin] = [await startRedis(), await startOrigin('plain')];
    await redis.kill();
    const daemon = await spawnDaemon(['--redis', redis.url]);
    expect((await request(daemon, origin.url)).status).toBe(503);
    expect((await daemon.api('GET', '/api/health')).status).toBe(503);
    expect(linesOf(daemon, /503 until the rules can be read/)).toHaveLength(1);

    await redis.start();
    await expect.poll(() => linesOf(daemon, /Redis holds no rules/)).toHaveLength(1);
    expect((await request(daemon, origin.url)).status).toBe(503);
    expect(origin.requests).toEqual([]);

    await daemon.api('PUT', '/api/config', chainOf([await startEndProxy()]));
    expect((await request(daemon, origin.url)).text).toBe('hello 127.0.0.2');
    expect(linesOf(daemon, /Redis holds no rules/)).toHaveLength(1);
  });

  test('serves from an empty Redis if flags give a chain, which it does not store', async () => {
    const [redis, origin] = [await startRedis(), await startOrigin('plain')];
    const endProxy = await startEndProxy();
    const daemon = await spawnDaemon(['--redis', redis.url, '--upstream', endProxy.url]);
    expect((await request(daemon, origin.url)).text).toBe('hello 127.0.0.2');
    expect(linesOf(daemon, /503/)).toEqual([]);
    expect(await redis.command('EXISTS', 'shunpike:v1:rules')).toBe(0);
  });

  test.each([
    ['down', 'kill', 'start'],
    ['frozen', 'freeze', 'thaw'],
  ])('routes and counts while Redis is %s, and refuses changes', async (_, fail, recover) => {
    const origin = await startOrigin('plain');
    const { redis, daemons } = await startFleet(2, chainOf([await startEndProxy()]));
    await redis[fail]();
    const refused = await daemons[0].api('POST', BLOCK, { hosts: ['localhost'] });
    expect([refused.status, refused.json.detail]).toEqual([503, expect.stringMatching(/Redis/)]);
    await untilAll(daemons, healthOf, 'degraded');
    for (const daemon of daemons) {
      expect((await request(daemon, origin.url)).text).toBe('hello 127.0.0.2');
    }

    await redis[recover]();
    await untilAll(daemons, healthOf, 'ok');
    await untilAll(daemons, requestsOf, 2);
    expect(await redis.storedRules()).toMatchObject({ block: [], chain: { hops: [{}] } });
  });

  test('starts and stops while Redis is frozen', async () => {
    const { redis, daemons, join } = await startFleet(1, {});
    redis.freeze();
    const stopping = daemons[0].kill('SIGTERM');
    const newcomer = await join();
    expect(await healthOf(newcomer)).toBe('waiting');
    expect((await newcomer.kill('SIGTERM')).code).toBe(0);
    expect((await stopping).code).toBe(0);
    expect(linesOf(daemons[0], /stopping without Redis/)).toHaveLength(1);
  });

  test('hands in its last counts when it stops', async () => {
    const { daemons } = await startFleet(2, {});
    await request(daemons[0], (await startOrigin('plain')).url);
    await daemons[0].kill('SIGTERM');
    await untilAll([daemons[1]], requestsOf, 1);
  });

  test('may share a data folder, warns if its CA differs, and keeps the key to itself', async () => {
    const redis = await startRedis({ args: ['--rdbcompression', 'no'] });
    const dataDir = tempDir();
    const start = (...args) => spawnDaemon(['--redis', redis.url, ...args]);
    const first = await start('--data-dir', dataDir);
    const [twin, stranger] = await Promise.all([start('--data-dir', dataDir), start()]);
    await first.api('PUT', '/api/config', {});
    const warnings = [first, twin, stranger].map((daemon) => linesOf(daemon, /CA differs/).length);
    expect(warnings).toEqual([0, 0, 1]);

    await redis.command('SAVE');
    const [, folder] = await redis.command('CONFIG', 'GET', 'dir');
    const everything = readFileSync(join(folder, 'dump.rdb'), 'latin1');
    expect(everything).toContain('shunpike:v1:ca');
    expect(everything).not.toContain('PRIVATE KEY');
    const { stdout: spki } = await startCli(['ca', '--spki', '--data-dir', dataDir]).exited;
    expect(await redis.command('GET', 'shunpike:v1:ca')).toBe(spki.trim());
  });
});
