// The fixtures are data as users have it. A change that needs them edited breaks an upgrade.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { HostBreakers } from '../../src/chain/learn/breakers.js';
import { FileStore } from '../../src/store/file-store.js';
import { report, reportSites } from '../../src/usage/report.js';
import { tempDir } from '../support/cleanup.js';
import { describeWith } from '../support/needs.js';
import { startRedis } from './support/redis.js';
import { batch, countersOf, openRedisStore } from './support/stores.js';

const V1 = join(import.meta.dirname, 'fixtures/v1');

const fixture = (name) => JSON.parse(readFileSync(join(V1, name), 'utf8'));

async function expectWhole(store) {
  const { since, counters } = fixture('usage.json');
  const totals = await store.syncUsage(batch(1));
  expect(store.rules).toEqual(fixture('rules.json'));
  expect([totals.since, countersOf(totals)]).toEqual([since, counters]);
  expect(report(totals, [])).toMatchObject({
    requests: 12,
    blocked: 2,
    saved: { cost: 0.25 },
    spent: { bytes: 5e9, cost: 2 },
    routes: { datacenter: { attempts: 10, bytesReceived: 5e9 } },
    hosts: { 'shop.example': { bytes: 5e9 } },
  });
  expect([report(totals, []).labels, reportSites(totals, []).sites]).toEqual([{}, []]);
  const added = await store.syncUsage(batch(2, { 'total/requests/': 1 }));
  expect(countersOf(added)).toEqual({ ...counters, 'total/requests/': 13 });
}

test('version 1 of rules.json and usage.json opens whole', async () => {
  const folder = tempDir();
  cpSync(V1, folder, { recursive: true });
  await expectWhole(await FileStore.open(folder));
});

describeWith(['redis-server'], 'version 1 of the Redis keys', () => {
  test('opens whole', async () => {
    const redis = await startRedis();
    const { hashes, streams, strings } = fixture('redis.json');
    const flat = (fields) => Object.entries(fields).flat();
    for (const key in hashes) await redis.command('HSET', key, ...flat(hashes[key]));
    for (const key in streams) {
      for (const id in streams[key])
        await redis.command('XADD', key, id, ...flat(streams[key][id]));
    }
    await redis.command('MSET', ...flat(strings));

    const store = await openRedisStore(redis);
    await expectWhole(store);
    expect(store.logs).toMatchObject([{ fleet: strings['shunpike:v1:ca'] }]);
    const breakers = new HostBreakers(() => Date.parse('2026-01-01T00:01:05Z'));
    await breakers.sync((ours) => store.syncBreakers(ours));
    expect(breakers.skips('shop.example', 'hop:home')).toBe(true);
    expect(breakers.skips('news.example', 'hop:home')).toBe(false);
  });
});
