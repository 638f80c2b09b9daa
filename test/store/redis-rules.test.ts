import { expect, test } from 'vitest';
import { InputError, UnavailableError } from '../../src/common/errors.js';
import { parseChain } from '../../src/rules/config/document.js';
import { describeWith } from '../support/needs.js';
import { startFlakyProxy } from './support/flaky-proxy.js';
import { startRedis } from './support/redis.js';
import { blockedHosts, blocking, onceBack, openRedisStore } from './support/stores.js';

const A_WRITE = /shunpike:v1:receipt:/;
const RULES = 'shunpike:v1:rules';

/** One store that has stored a rule, behind a flaky proxy. */
async function startWithRule() {
  const redis = await startRedis();
  const flaky = await startFlakyProxy(redis);
  const store = await openRedisStore(flaky);
  await store.updateRules(blocking('first.example'));
  return { redis, flaky, store, stored: async () => blockedHosts(await redis.storedRules()) };
}

describeWith(['redis-server'], 'rules in Redis', () => {
  test('racing writes from five daemons all land, once each, on all of them', async () => {
    const redis = await startRedis();
    const stores = await Promise.all([1, 2, 3, 4, 5].map(() => openRedisStore(redis)));
    const hosts = [];
    await Promise.all(
      stores.map(async (store, daemon) => {
        for (let rule = 0; rule < 20; rule++) {
          hosts.push(`r${rule}.d${daemon}.example`);
          await store.updateRules(blocking(hosts.at(-1)));
        }
      }),
    );
    for (const store of stores) {
      await expect.poll(() => blockedHosts(store.rules).sort()).toEqual(hosts.sort());
    }
  });

  test('a change reaches a daemon that may not subscribe', async () => {
    const { redis, store } = await startWithRule();
    await redis.command('ACL', 'SETUSER', 'deaf', 'on', '>pw', '~*', '+@all', 'resetchannels');
    const deaf = await openRedisStore({ url: `redis://deaf:pw@127.0.0.1:${redis.port}` });
    const heard = [];
    deaf.onRules(() => heard.push(blockedHosts(deaf.rules)));
    await store.updateRules(blocking('second.example'));
    await expect.poll(() => heard).toEqual([['first.example', 'second.example']]);
    await deaf.updateRules(blocking('third.example'));
    await expect.poll(() => blockedHosts(store.rules)).toHaveLength(3);
  });

  test('a change that keeps the daemon busy past every deadline still lands', async () => {
    const { store, stored } = await startWithRule();
    await store.updateRules((rules) => {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2_500);
      return blocking('second.example')(rules);
    });
    expect(await stored()).toEqual(['first.example', 'second.example']);
  });

  test('a write whose reply is lost is acknowledged, and lands once', async () => {
    const { flaky, store, stored } = await startWithRule();
    flaky.loseReplyTo(A_WRITE);
    await store.updateRules(blocking('second.example'));
    expect(await stored()).toEqual(['first.example', 'second.example']);
  });

  test('a write that Redis froze on is refused, and does not land at the thaw', async () => {
    const { redis, flaky, store, stored } = await startWithRule();
    flaky.before(A_WRITE, redis.freeze);
    await expect(store.updateRules(blocking('late.example'))).rejects.toThrow(UnavailableError);
    await expect.poll(() => store.isReachable).toBe(false);
    redis.thaw();
    await onceBack(() => store.updateRules(blocking('second.example')));
    expect(await stored()).toEqual(['first.example', 'second.example']);
  });

  test('a Redis that is out of memory refuses changes, and says why', async () => {
    const { redis, store, stored } = await startWithRule();
    await redis.command('CONFIG', 'SET', 'maxmemory', '1');
    await expect(store.updateRules(blocking('second.example'))).rejects.toThrow(/is full/);
    expect(await stored()).toEqual(['first.example']);
  });

  test.each(['empty', 'from an older snapshot'])(
    'when Redis comes back %s, a change at once by a newcomer joins the newest rules',
    async (how) => {
      const { redis, store, stored } = await startWithRule();
      if (how !== 'empty') await redis.command('SAVE');
      await store.updateRules(blocking('second.example'));
      const seen = [];
      store.onRules(() => seen.push(blockedHosts(store.rules)));
      await redis.restart();
      await (await openRedisStore(redis)).updateRules(blocking('third.example'));

      const all = ['first.example', 'second.example', 'third.example'];
      expect(await stored()).toEqual(all);
      await expect.poll(() => seen).toEqual([all]);
    },
  );

  test('a change straight after a flush builds on the rules that were there', async () => {
    const { redis, store, stored } = await startWithRule();
    await redis.command('FLUSHALL');
    await store.updateRules(blocking('second.example'));
    expect(await stored()).toEqual(['first.example', 'second.example']);
  });

  test('a daemon with old rules that refills Redis first gives way to the newest', async () => {
    const { redis, flaky, store, stored } = await startWithRule();
    const slowProxy = await startFlakyProxy(redis);
    const behind = await openRedisStore(slowProxy);
    slowProxy.cut();
    await store.updateRules(blocking('second.example'));
    flaky.cut();
    await redis.restart();
    slowProxy.restore();
    await expect.poll(stored).toEqual(['first.example']);
    flaky.restore();
    await expect
      .poll(() => blockedHosts(behind.rules))
      .toEqual(['first.example', 'second.example']);
  });

  test("a fleet that was cut off adds a newcomer's rules to its own", async () => {
    const { redis, flaky, store } = await startWithRule();
    const chain = parseChain({ hops: [{ proxyUrl: 'gate.example:7000' }] });
    await store.updateRules((rules) => ({ ...rules, chain }));
    flaky.cut();
    await redis.restart();
    const newcomer = await openRedisStore(redis);
    await newcomer.updateRules(blocking('second.example'));
    flaky.restore();
    for (const daemon of [store, newcomer]) {
      await expect
        .poll(() => blockedHosts(daemon.rules))
        .toEqual(['first.example', 'second.example']);
      expect(daemon.rules.chain).toEqual(chain);
    }
  });

  test.each([
    ['are not JSON', '{"chain": "hunter2', /not valid JSON/],
    ['have a newer version', '{"version":2}', /version.*newer/],
  ])('stored rules that %s are neither used nor overwritten', async (_, document, cause) => {
    const { redis, store, stored } = await startWithRule();
    await redis.command('HSET', RULES, 'document', document);
    const refusal = await store.updateRules(blocking('second.example')).catch((error) => error);
    expect(refusal).toBeInstanceOf(UnavailableError);
    expect(refusal.message).toMatch(cause);
    expect(refusal.message).not.toContain('hunter2');
    await expect(openRedisStore(redis)).rejects.toThrow(InputError);

    // With a revision so low, rules that could be read would be replaced.
    await redis.command('HSET', RULES, 'revision', '1');
    await expect.poll(() => store.logs.filter(({ level }) => level === 50)).toHaveLength(1);
    expect(blockedHosts(store.rules)).toEqual(['first.example']);
    expect(await redis.command('HGET', RULES, 'document')).toBe(document);

    await redis.command('DEL', RULES);
    await expect.poll(stored).toEqual(['first.example']);
  });
});
