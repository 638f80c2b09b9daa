import { expect, test } from 'vitest';
import { UnavailableError } from '../../src/common/errors.js';
import { UsageCounters } from '../../src/usage/counters.js';
import { describeWith } from '../support/needs.js';
import { startFlakyProxy } from './support/flaky-proxy.js';
import { startRedis } from './support/redis.js';
import { batch, countersOf, onceBack, openRedisStore } from './support/stores.js';

const USAGE = 'shunpike:v1:usage';
const A_SYNC = new RegExp(USAGE);
const SPENT = 'budget/2999-01/paid';

/** A daemon's usage counters. `spend` counts bytes, and `sync` gives the fleet's sum. */
async function openUsage(server) {
  const usage = new UsageCounters(await openRedisStore(server));
  const sync = () => onceBack(() => usage.sync()).then(() => usage.get(SPENT));
  const spend = (bytes) => {
    usage.add(SPENT, bytes);
    return sync();
  };
  return { usage, sync, spend };
}

describeWith(['redis-server'], 'usage in Redis', () => {
  test('a batch whose reply is lost is counted once', async () => {
    const flaky = await startFlakyProxy(await startRedis());
    const { usage, spend } = await openUsage(flaky);
    await spend(1);
    flaky.loseReplyTo(A_SYNC);
    usage.add(SPENT, 10);
    await expect(usage.sync()).rejects.toThrow(UnavailableError);
    expect(usage.get(SPENT)).toBe(11);
    expect(await spend(100)).toBe(111);
  });

  test('a batch that a frozen Redis applies at the thaw is counted once', async () => {
    const redis = await startRedis();
    const { usage, spend } = await openUsage(redis);
    await spend(1);
    redis.freeze();
    usage.add(SPENT, 10);
    await expect(usage.sync()).rejects.toThrow(UnavailableError);
    redis.thaw();
    expect(await spend(100)).toBe(111);
  });

  test('a reset that Redis froze on does not land at the thaw', async () => {
    const redis = await startRedis();
    const flaky = await startFlakyProxy(redis);
    const store = await openRedisStore(flaky);
    await store.resetUsage();
    await store.syncUsage(batch(1, { 'total/requests/': 5 }));
    flaky.before(A_SYNC, redis.freeze);
    await expect(store.resetUsage()).rejects.toThrow(UnavailableError);
    redis.thaw();
    const totals = await onceBack(() => store.syncUsage(batch(2)));
    expect(countersOf(totals)).toEqual({ 'total/requests/': 5 });
  });

  const LOSSES = ['empty', 'from an older snapshot'].flatMap((how) =>
    ['stale fresh new', 'fresh new stale', 'new stale fresh'].map((order) => ({ how, order })),
  );

  test.each(LOSSES)('Redis comes back $how, and is reached in the order $order', async (loss) => {
    const redis = await startRedis();
    const daemons = { stale: await openUsage(redis), fresh: await openUsage(redis) };
    const leaver = await openUsage(redis);
    await daemons.stale.spend(1_000_000);
    if (loss.how !== 'empty') await redis.command('SAVE');
    await leaver.spend(200_000);
    await daemons.stale.spend(30_000);
    await daemons.fresh.spend(4_000);
    const { since } = daemons.fresh.usage.totals();

    await redis.restart();
    daemons.new = await openUsage(redis);
    for (const name of loss.order.split(' ')) await daemons[name].spend(100);
    for (const daemon of Object.values(daemons)) await daemon.sync();
    for (const daemon of Object.values(daemons)) {
      expect([await daemon.sync(), daemon.usage.totals().since]).toEqual([1_234_300, since]);
    }
  });

  test("a batch that is unconfirmed, but in another daemon's copy, is counted once", async () => {
    const redis = await startRedis();
    const flaky = await startFlakyProxy(redis);
    const [unsure, observer] = [await openUsage(flaky), await openUsage(redis)];
    await unsure.spend(1);
    flaky.loseReplyTo(A_SYNC);
    unsure.usage.add(SPENT, 10);
    await expect(unsure.usage.sync()).rejects.toThrow(UnavailableError);
    expect(await observer.sync()).toBe(11);
    await redis.restart();
    await observer.sync();
    expect(await unsure.sync()).toBe(11);
  });

  test('an older snapshot does not undo a reset', async () => {
    const redis = await startRedis();
    const { usage, spend, sync } = await openUsage(redis);
    usage.add('total/requests/', 5);
    await spend(7);
    await redis.command('SAVE');
    await usage.reset();
    await redis.restart();
    await sync();
    expect(countersOf(usage.totals())).toEqual({ [SPENT]: 7 });
  });

  test('an idle sync neither writes nor fetches the totals', async () => {
    const redis = await startRedis();
    const store = await openRedisStore(redis);
    const totals = await store.syncUsage(batch(1, { [SPENT]: 1 }));
    const stored = await redis.command('HGETALL', USAGE);
    expect(await store.syncUsage(batch(2))).toBe(totals);
    expect(await redis.command('HGETALL', USAGE)).toEqual(stored);
  });

  test('the record of a run goes once it has expired', async () => {
    const redis = await startRedis();
    await (await openUsage(redis)).spend(1);
    await redis.command('HSET', USAGE, 'run/long-gone', `7 ${Date.now() - 1}`);
    expect(await (await openUsage(redis)).spend(1)).toBe(2);
    const runs = (await redis.command('HKEYS', USAGE)).filter((name) => name.startsWith('run/'));
    expect(runs).toHaveLength(2);
    expect(runs).not.toContain('run/long-gone');
  });
});
