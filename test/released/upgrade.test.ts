// Each earlier release stores all that it can, and this code opens it.
import { beforeAll, expect, test } from 'vitest';
import { startRedis } from '../store/support/redis.js';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { describeWithRelease, loadRelease, RELEASES } from './history.js';

for (const [version, commit] of Object.entries(RELEASES)) {
  describeWithRelease(commit, `what ${version} stored`, () => {
    let startReleased;
    beforeAll(async () => void (startReleased = await loadRelease(commit)));

    test.each(['a data folder', 'Redis'])('opens whole from %s', async (place) => {
      const flags = {
        dataDir: tempDir(),
        ...(place === 'Redis' && { redis: (await startRedis()).url }),
      };
      const endProxy = await startEndProxy();
      const origin = await startOrigin('tls', ({ url }, response) => {
        response.setHeader('Cache-Control', url === '/cached' ? 'max-age=3600' : 'no-store');
        response.end(`the page ${url}`);
      });
      const get = async (daemon, path) => (await request(daemon, origin.url + path)).text;

      const old = await startReleased({}, flags);
      const hop = {
        name: 'paid',
        proxyUrl: endProxy.url.replace('//', '//me:secret@'),
        costPerGb: 6,
        budget: { gb: 1, per: 'month' },
      };
      const { config } = await old.client.setConfig({
        block: [{ hosts: ['ads.test'] }],
        passthrough: [{ glob: '**/free' }],
        tunnel: [{ hosts: ['bank.test'] }],
        cache: { mode: 'standard' },
        chain: { hops: [hop], maxBackoffs: 1 },
      });
      await get(old, '/cached');
      await old.client.recordTape('kept');
      await get(old, '/taped');
      await old.client.stopTape('kept');
      const [caPem, { since, spent }] = [await old.client.caPem(), await old.client.stats()];
      await old.close();

      const daemon = await startDaemon({}, flags);
      const { client } = daemon;
      expect(config.block).toHaveLength(1);
      expect((await client.getConfig()).config).toEqual(config);
      expect(await client.caPem()).toBe(caPem);
      const stats = await client.stats();
      expect(stats).toMatchObject({ since, requests: 2, routes: { paid: { attempts: 2 } } });
      expect(spent.bytes).toBeGreaterThan(0);
      expect(stats.routes.paid.budget.usedBytes).toBeGreaterThanOrEqual(spent.bytes);

      expect(await get(daemon, '/cached')).toBe('the page /cached');
      await client.replayTape('kept');
      expect(await get(daemon, '/taped')).toBe('the page /taped');
      expect(origin.requests).toHaveLength(2);
      await client.stopTape('kept');
      await get(daemon, '/new');
      expect(endProxy.asked.at(-1).credentials).toBe('me:secret');
    });
  });
}
