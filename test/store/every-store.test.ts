import { describe, expect, test } from 'vitest';
import { InputError } from '../../src/common/errors.js';
import { EMPTY_DOCUMENT, parseDocument } from '../../src/rules/config/document.js';
import { FileStore } from '../../src/store/file-store.js';
import { UsageCounters } from '../../src/usage/counters.js';
import { tempDir } from '../support/cleanup.js';
import { describeWith } from '../support/needs.js';
import { startRedis } from './support/redis.js';
import { batch, blockedHosts, blocking, countersOf, openRedisStore } from './support/stores.js';

describe('the file store', () =>
  behavesAsAStore(() => {
    const folder = tempDir();
    return () => FileStore.open(folder);
  }));

describeWith(['redis-server'], 'the Redis store', () =>
  behavesAsAStore(async () => {
    const redis = await startRedis();
    return () => openRedisStore(redis);
  }),
);

/** `makePlace` gives a function that opens a store, on the same data each time. */
function behavesAsAStore(makePlace) {
  async function openFresh() {
    const open = await makePlace();
    const store = await open();
    return { store, reopen: () => store.close().then(open) };
  }

  test('starts with no rules and no usage', async () => {
    const { store } = await openFresh();
    expect(store.rules ?? EMPTY_DOCUMENT).toEqual(EMPTY_DOCUMENT);
    expect(store.isReachable).toBe(true);
    expect(countersOf(await store.syncUsage(batch(1)))).toEqual({});
  });

  test('keeps every section of the rules, and builds each change on the last', async () => {
    const { store, reopen } = await openFresh();
    const document = parseDocument({
      passthrough: [{ regex: '\\.woff2$', except: { hosts: ['bücher.example'] } }],
      tunnel: [{ hosts: ['*.bank.example'] }],
      cache: { mode: 'standard' },
      chain: { hops: [{ proxyUrl: 'gate.example:7000', username: 'me', password: 'p%6q:@/é' }] },
    });
    await store.updateRules(() => document);
    await store.updateRules(blocking('ads.example'));
    const expected = blocking('ads.example')(document);
    expect(store.rules).toEqual(expected);
    expect((await reopen()).rules).toEqual(expected);
  });

  test('changes nothing when the change throws', async () => {
    const { store, reopen } = await openFresh();
    await store.updateRules(blocking('a.example'));
    const refusal = new InputError('no');
    const refused = store.updateRules(() => {
      throw refusal;
    });
    await expect(refused).rejects.toBe(refusal);
    expect(blockedHosts(store.rules)).toEqual(['a.example']);
    expect(blockedHosts((await reopen()).rules)).toEqual(['a.example']);
  });

  test('applies a batch once, however often it is offered', async () => {
    const { store } = await openFresh();
    const first = batch(1, { 'total/requests/': 3 });
    await store.syncUsage(first);
    await store.syncUsage(first);
    const totals = await store.syncUsage(batch(2, { 'total/requests/': 4 }));
    expect(countersOf(totals)).toEqual({ 'total/requests/': 7 });
  });

  test("adds a new run's batches to what the last run left", async () => {
    const { store, reopen } = await openFresh();
    const { since } = await store.syncUsage(batch(9, { 'total/requests/': 3 }));
    const totals = await (await reopen()).syncUsage(batch(1, { 'total/requests/': 1 }));
    expect([totals.since, countersOf(totals)]).toEqual([since, { 'total/requests/': 4 }]);
  });

  test('keeps tiny costs, petabytes and odd names', async () => {
    const { store } = await openFresh();
    const add = { 'route/cost/a b/"ü"': 4e-10, 'route/bytesSent/weight': 2e15 + 1 };
    await store.syncUsage(batch(1, add));
    expect(countersOf(await store.syncUsage(batch(2, add)))).toEqual({
      'route/cost/a b/"ü"': 8e-10,
      'route/bytesSent/weight': 4e15 + 2,
    });
  });

  test('rolls up and drops counters after adding', async () => {
    const { store } = await openFresh();
    await store.syncUsage(
      batch(1, { 'host/bytes/a': 1, 'host/bytes/z': 2, 'budget/2001-01/x': 9 }),
    );
    const rollup = {
      'host/bytes/a': 'host/bytes/z',
      'host/bytes/absent': 'host/bytes/z',
      'budget/2001-01/x': null,
    };
    const totals = await store.syncUsage(batch(2, { 'host/bytes/a': 4 }, rollup));
    expect(countersOf(totals)).toEqual({ 'host/bytes/z': 7 });
  });

  test('a reset keeps budgets, and does not let an old batch in again', async () => {
    const { store, reopen } = await openFresh();
    const counted = batch(1, { 'total/requests/': 3, 'budget/2030-01/paid': 500 });
    await store.syncUsage(counted);
    const startedAt = Date.now();
    const reset = await store.resetUsage();
    expect(countersOf(reset)).toEqual({ 'budget/2030-01/paid': 500 });
    expect(Date.parse(reset.since)).toBeGreaterThanOrEqual(startedAt);
    expect(await store.syncUsage(counted)).toEqual(reset);
    expect(await (await reopen()).syncUsage(batch(1))).toEqual(reset);
  });

  test('stays bounded when a daemon meets thousands of hosts, and loses no byte', async () => {
    const usage = new UsageCounters((await openFresh()).store);
    for (let host = 0; host < 8_000; host++) {
      usage.add(`host/bytes/${usage.rowFor(`h${host}.example`)}`, 10);
    }
    await usage.sync();
    await usage.sync();
    const amounts = [...usage.totals().counters.values()];
    expect(amounts).toHaveLength(501);
    expect(amounts.reduce((sum, amount) => sum + amount)).toBe(80_000);
  });

  test('does not hand a daemon its own breaker changes', async () => {
    const { store } = await openFresh();
    expect(await store.syncBreakers(new Map([['site way', '{}']]))).toEqual(new Map());
    expect(await store.syncBreakers(new Map())).toEqual(new Map());
  });
}
