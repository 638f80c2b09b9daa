import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { chainOf, ROOT, spawnDaemon, startCli, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { writeTemp } from '../support/pki.js';
import { freePort, startProgram, untilListening } from '../support/programs.js';
import { startRedis } from './support/redis.js';

const DOCUMENTED_ACL = /^ACL SETUSER shunpike .*/m.exec(
  readFileSync(join(ROOT, 'docs/deployment.md'), 'utf8'),
)[0];

const startOn = (url) => startCli(['--port=0', '--admin-port=0', '--redis', url]).exited;

async function withUser(...changes) {
  const redis = await startRedis();
  await redis.command(...DOCUMENTED_ACL.split(' '), ...changes);
  return { redis, url: `redis://shunpike:PASSWORD@127.0.0.1:${redis.port}` };
}

describeWith(['redis-server'], 'Redis as it is hosted', () => {
  test.each([
    [
      'is read-only',
      async () => ['REPLICAOF', '127.0.0.1', `${await freePort()}`],
      ['REPLICAOF', 'NO', 'ONE'],
    ],
    ['is full', () => ['CONFIG', 'SET', 'maxmemory', '1'], ['CONFIG', 'SET', 'maxmemory', '0']],
  ])(
    'while it %s, health is degraded and says so, and requests are served',
    async (cause, spoil, mend) => {
      const [redis, origin] = [await startRedis(), await startOrigin('plain')];
      const daemon = await spawnDaemon(['--redis', redis.url]);
      await daemon.client.setConfig({});
      await redis.command(...(await spoil()));
      await expect
        .poll(() => daemon.client.health())
        .toMatchObject({ status: 'degraded', problem: expect.stringContaining(cause) });
      expect((await request(daemon, origin.url)).status).toBe(200);
      const { status, json } = await daemon.api('POST', '/api/requests/block', { regex: 'a' });
      expect([status, json.detail]).toEqual([503, expect.stringContaining(cause)]);
      await redis.command(...mend);
      await expect.poll(async () => (await daemon.client.health()).status).toBe('ok');
    },
  );

  test('a Cluster is refused by name', async () => {
    const redis = await startRedis({
      args: ['--cluster-enabled', 'yes', '--cluster-port', `${await freePort()}`],
    });
    expect(await startOn(redis.url)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('is a Cluster'),
    });
  });

  test('a Sentinel is refused by name', async () => {
    const port = await freePort();
    const config = writeTemp('sentinel.conf', `bind 127.0.0.1\nport ${port}\n`);
    await untilListening(port, startProgram('redis-server', [config, '--sentinel']));
    expect(await startOn(`redis://127.0.0.1:${port}`)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('Sentinel'),
    });
  });

  test('an ACL without TIME is refused by name', async () => {
    const { url } = await withUser('-time');
    expect(await startOn(url)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('does not let this user run TIME'),
    });
  });

  test('the ACL in the docs is enough', async () => {
    const [{ redis, url }, origin] = [await withUser(), await startOrigin('plain')];
    const daemon = await startDaemon({}, { redis: url });
    await daemon.client.setConfig(chainOf([await startEndProxy()], { learn: true }));
    await request(daemon, origin.url, { user: 'ann:x' });
    await expect.poll(() => redis.command('HKEYS', 'shunpike:v1:sessions')).toEqual(['ann']);
    await daemon.client.resetStats();
    expect(await redis.command('ACL', 'LOG')).toEqual([]);
  });

  test("each daemon's own series add up to the fleet's", async () => {
    const [redis, origin] = [await startRedis(), await startOrigin('plain')];
    const start = () => startDaemon(chainOf([]), { redis: redis.url });
    const fleet = [await start(), await start()];
    for (const index of [0, 0, 1]) await request(fleet[index], origin.url);
    const seriesOf = (name) =>
      Promise.all(
        fleet.map(async ({ client }) =>
          Number(new RegExp(`^shunpike_${name} (.+)`, 'm').exec(await client.metrics())[1]),
        ),
      );
    await expect.poll(() => seriesOf('requests_total')).toEqual([3, 3]);
    expect(await seriesOf('daemon_requests_total')).toEqual([2, 1]);
  });
});
