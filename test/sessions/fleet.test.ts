import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { newVisit, toShared } from '../../src/chain/visit/visit.js';
import { Fleet } from '../../src/sessions/fleet.js';
import { SessionRegistry } from '../../src/sessions/registry.js';
import { DATACENTER, hop, RESIDENTIAL, startNetwork, usualChain } from '../blocking/network.js';
import { startFleet, untilAll } from '../store/support/fleet.js';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { describeWith } from '../support/needs.js';
import { PAGE, portOf, startEchoSite } from './support.js';

const sessionOn = async (daemon) => (await daemon.api('GET', '/api/sessions/a')).json;

describeWith(['redis-server'], 'sessions in a fleet', () => {
  test('settings, a rotation and a close reach every daemon, also one that joins later', async () => {
    const [site, { byLogin }] = [await startEchoSite(), await startNetwork()];
    const paid = {
      name: 'paid',
      proxyUrl: byLogin.url.replace(':pw', '-{country}:pw'),
      vars: { country: 'us' },
    };
    const { daemons, join } = await startFleet(2, { chain: { hops: [paid] } });
    const exitOn = async (daemon) => (await request(daemon, site.url, { user: 'a:x' })).text;
    const session = await daemons[0].client.openSession({ name: 'a', vars: { country: 'de' } });
    const first = (await request(portOf(daemons[0], session), site.url)).text;
    await untilAll(daemons, async (daemon) => (await sessionOn(daemon)).hop, 'paid');
    expect(await exitOn(daemons[1])).toBe(first);

    await daemons[1].client.rotateSession('a');
    await untilAll(daemons, async (daemon) => (await sessionOn(daemon)).hop, null);
    const fleet = [...daemons, await join()];
    expect(await Promise.all(fleet.map(exitOn))).toEqual(Array(3).fill('127.0.2.2'));
    expect(byLogin.asked.every(({ credentials }) => credentials.endsWith('-de:pw'))).toBe(true);

    await fleet[2].client.closeSession('a');
    await untilAll(fleet, async (daemon) => (await sessionOn(daemon)).status, 404);
    await expect(request(session, 'http://localhost:9/')).rejects.toThrow('ECONNREFUSED');
  });

  test.each([
    [false, 'visit'],
    [true, 'pinned'],
  ])('with pinned %s, a visit goes on at another daemon', async (pinned, start) => {
    const [site, network] = [await startEchoSite(), await startNetwork()];
    const { daemons } = await startFleet(2, { chain: usualChain(network) });
    const session = await daemons[0].client.openSession({ name: 'a', pinned });
    site.banned.add(DATACENTER);
    await request(portOf(daemons[0], session), site.url, { headers: PAGE });
    site.banned.clear();
    const question = { url: site.url, session: 'a' };
    await untilAll(daemons, async ({ client }) => (await client.explain(question)).start, start);
    expect((await request(daemons[1], site.url, { user: 'a:x' })).text).toBe(RESIDENTIAL);
    expect((await request(daemons[1], site.url)).text).toBe(DATACENTER);
  });

  test('a session serves while Redis is away, and what changed is shared once it is back', async () => {
    const [site, network] = [await startEchoSite(), await startNetwork()];
    const { redis, daemons } = await startFleet(2, { chain: { hops: [hop(network.byLogin)] } });
    await redis.kill();
    const session = await daemons[0].client.openSession({ name: 'a', pinned: true });
    expect((await request(portOf(daemons[0], session), site.url)).status).toBe(200);
    await redis.start();
    await untilAll(daemons, async (daemon) => (await sessionOn(daemon)).pinned, true);
  });
});

test('whatever each daemon does to a session, and whenever it syncs, all end up agreeing', async () => {
  // A clock that seldom moves makes ties, which are the hard case.
  vi.setSystemTime(Date.now());
  defer(() => vi.useRealTimers());
  const at = (name) => ({ hop: `hop-${name}`, exit: undefined });
  const SITES = ['a.test', 'b.test', 'c.test'];
  const ACTIONS = {
    vars: (session, n) => session.configure({ vars: { n: `${n}` } }),
    pinned: (session, n) => session.configure({ pinned: n % 2 === 0 }),
    rotate: (session) => session.rotate([]),
    close: (session) => session.close(),
    use: (session) => session.touch(),
    wait: () => vi.setSystemTime(Date.now() + 1),
    pin: ({ visitor }, n) => {
      visitor.latest = at(n % 3);
      visitor.pinToLatest();
    },
    visit: ({ visitor }, n) => {
      const site = SITES[n % SITES.length];
      visitor.applyVisit(toShared(newVisit(site, at(n), Date.now())), Date.now());
      visitor.observer.onVisit(visitor.visitTo(site));
    },
  };
  const step = fc.tuple(fc.nat(2), fc.constantFrom('sync', ...Object.keys(ACTIONS)), fc.nat(50));
  const agree = fc.asyncProperty(fc.array(step, { maxLength: 150, size: 'max' }), async (steps) => {
    let stored = new Map();
    let writes = 0;
    const syncSessions = async (ours) => {
      const theirs = stored;
      if (ours.size > 0) [stored, writes] = [ours, writes + 1];
      return { changes: theirs, wasLost: false };
    };
    const daemons = [0, 1, 2].map(() => {
      const registry = new SessionRegistry();
      const fleet = new Fleet(registry, { syncSessions }, () => {});
      return { fleet, session: registry.obtain('a') };
    });
    const syncAll = async () => {
      for (const { fleet } of daemons) await fleet.sync();
    };
    for (const [index, action, n] of steps) {
      const { fleet, session } = daemons[index];
      await (action === 'sync' ? fleet.sync() : ACTIONS[action](session, n));
    }
    for (let round = 0; round < 6; round++) await syncAll();

    const settled = writes;
    await syncAll();
    expect(writes).toBe(settled);
    const views = daemons.map(({ session: { settings, visitor, isClosed } }) => [
      settings,
      isClosed,
      visitor.key,
      visitor.pins[0],
      SITES.map((site) => visitor.visitTo(site)?.position),
    ]);
    expect(views).toEqual(views.map(() => views[0]));
  });
  await fc.assert(agree, { seed: 15, numRuns: 1_000 });
});
