import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { startRedis } from './support/redis.js';
import { onceBack, openRedisStore } from './support/stores.js';

const LESSONS = 'shunpike:v1:lessons';

async function exchange(store, ours = {}) {
  return Object.fromEntries(await store.syncBreakers(new Map(Object.entries(ours))));
}

async function startPair() {
  const redis = await startRedis();
  return { redis, one: await openRedisStore(redis), other: await openRedisStore(redis) };
}

describeWith(['redis-server'], 'circuit breakers in Redis', () => {
  test('each change reaches the others once, and a newcomer gets the outcome', async () => {
    const { redis, one, other } = await startPair();
    await exchange(one, { kept: 'a', lifted: 'b' });
    expect(await exchange(other, { lifted: null })).toEqual({ kept: 'a' });
    expect(await exchange(other)).toEqual({});
    expect(await exchange(one)).toEqual({ lifted: null });
    expect(await exchange(await openRedisStore(redis))).toEqual({ kept: 'a', lifted: null });
  });

  test('sharing goes on after Redis has come back empty', async () => {
    const { redis, one, other } = await startPair();
    await exchange(one, { before: 'a' });
    await exchange(other);
    await redis.restart();
    await onceBack(() => exchange(one, { after: 'b' }));
    expect(await onceBack(() => exchange(other))).toEqual({ after: 'b' });
  });

  test('only the latest 10,000 changes are kept, and they expire', async () => {
    const { redis, one, other } = await startPair();
    for (const round of [0, 1, 2]) {
      const keys = Array.from({ length: 4_000 }, (_, index) => `site${round * 4_000 + index} way`);
      await one.syncBreakers(new Map(keys.map((key) => [key, '{}'])));
    }
    const kept = Object.keys(await exchange(other));
    expect([kept.length, kept.at(-1)]).toEqual([10_000, 'site11999 way']);
    expect(await redis.command('PTTL', LESSONS)).toBeGreaterThan(0);
  });
});
