import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DATACENTER, HOME, hop, RESIDENTIAL, usualChain } from '../blocking/network.js';
import { openTunnel, request } from '../support/clients.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile } from '../support/pki.js';
import { PAGE, portOf, startScene } from './support.js';

const COOKIE = { Cookie: 'login=1' };
const IMAGE = { path: '/a.png', headers: { 'Sec-Fetch-Dest': 'image', ...COOKIE } };

describe('rotation', () => {
  test.each(['byLogin', 'rotating', 'pool'])(
    'behind %s, gives a new exit on a connection that is open',
    async (exits) => {
      const { site, daemon, client, exitOf } = await startScene(exits);
      const [session, other] = [await client.openSession(), await client.openSession()];
      const over = await openTunnel(portOf(daemon, session), site.url);
      const othersExit = await exitOf(other);
      const seen = [];
      for (let turn = 0; turn < 4; turn++) {
        seen.push(await exitOf(session, { over, headers: { ...PAGE, ...COOKIE } }));
        expect(await exitOf(session)).toBe(seen.at(-1));
        await session.rotate();
      }
      expect(new Set(seen).size).toBe(4);
      expect(await exitOf(other)).toBe(othersExit);
    },
  );

  test('starts visits again, also for a session that only a username names', async () => {
    const { site, daemon, client, exitOf } = await startScene(usualChain);
    const page = { user: 'a:x', headers: { ...PAGE, ...COOKIE } };
    site.banned.add(DATACENTER);
    await exitOf(daemon, page);
    site.banned.clear();
    expect(await exitOf(daemon, page)).toBe(RESIDENTIAL);
    expect(await client.rotateSession('a')).toMatchObject({ hop: null, requests: 2 });
    expect(await exitOf(daemon, page)).toBe(DATACENTER);
  });

  test('twice for one ban, or before a close, does not come back to the banned exit', async () => {
    const twoMembers = await startScene(({ pool }) => ({ hops: [hop(pool.slice(0, 2))] }));
    const pooled = await twoMembers.client.openSession();
    const banned = await twoMembers.exitOf(pooled);
    await Promise.all([pooled.rotate(), pooled.rotate()]);
    expect(await twoMembers.exitOf(pooled)).not.toBe(banned);

    const { client, exitOf } = await startScene();
    const session = await client.openSession({ name: 'a' });
    const first = await exitOf(session);
    await session.rotate();
    await session.close();
    expect(await exitOf(await client.openSession({ name: 'a' }))).not.toBe(first);
  });

  test('is not undone by a page that was on its way', async () => {
    const held = [];
    const slow = await startOrigin('h2', (_, response) => held.push(response));
    const { daemon, client, exitOf } = await startScene();
    const session = await client.openSession({ pinned: true });
    const late = request(portOf(daemon, session), slow.url, { headers: PAGE });
    await expect.poll(() => held.length).toBe(1);
    await session.rotate();
    held[0].end();
    await late;
    expect(await exitOf(session, { headers: COOKIE })).not.toBe(slow.requests[0].from);
  });

  test('closes what a tunnel rule relays, which could not change its exit', async () => {
    const { site, daemon, client, exitOf } = await startScene(
      'byLogin',
      {},
      { tunnel: [{ hosts: ['localhost'] }] },
    );
    const session = await client.openSession();
    const open = () =>
      openTunnel(portOf(daemon, session), site.url, { ca: readFileSync(testCaFile()) });
    const over = await open();
    const before = await exitOf(session, { over });
    await Promise.all([session.rotate(), once(over.resume(), 'close')]);
    expect(await exitOf(session, { over: await open() })).not.toBe(before);
  });
});

describe('a pinned session', () => {
  test.each([
    [true, 429, DATACENTER],
    [false, 200, RESIDENTIAL],
  ])('with pinned %s, a passing block gives %i', async (pinned, status, exit) => {
    const { site, client, get, exitOf } = await startScene(usualChain);
    const session = await client.openSession({ pinned });
    await get(session, { headers: PAGE });
    site.banned.add(DATACENTER);
    expect((await get(session, { headers: COOKIE })).status).toBe(status);
    site.banned.clear();
    expect(await exitOf(session, { headers: COOKIE })).toBe(exit);
  });

  test('backs off for its first page, then keeps that exit on any site until it is rotated', async () => {
    const elsewhere = await startOrigin('plain', (_, response, { from }) => response.end(from));
    const { site, client, exitOf } = await startScene(usualChain);
    const session = await client.openSession({ pinned: true });
    site.banned.add(DATACENTER);
    expect(await exitOf(session, { headers: PAGE })).toBe(RESIDENTIAL);
    site.banned.clear();
    expect(await exitOf(session, { headers: PAGE })).toBe(RESIDENTIAL);
    expect(
      (await request(session, elsewhere.url.replace('localhost', 'other.localhost'))).text,
    ).toBe(RESIDENTIAL);
    expect(await exitOf(session, IMAGE)).toBe(HOME);
    expect(await session.info()).toMatchObject({ hop: 'residential' });
    expect(await client.explain({ url: site.url, session: session.name })).toMatchObject({
      start: 'pinned',
      hops: ['residential'],
    });
    await session.rotate();
    expect(await exitOf(session, { headers: PAGE })).toBe(DATACENTER);
  });

  test('is not pinned by a bare redirect', async () => {
    const moved = await startOrigin('plain', (_, response) =>
      response.writeHead(301, { Location: '/' }).end(),
    );
    const { site, client, exitOf } = await startScene(usualChain);
    const session = await client.openSession({ pinned: true });
    await request(session, moved.url, { headers: PAGE });
    site.banned.add(DATACENTER);
    expect(await exitOf(session, { headers: PAGE })).toBe(RESIDENTIAL);
  });

  test('is pinned where it is, if it was in use before, and so are its assets', async () => {
    const { site, client, exitOf } = await startScene((network) =>
      usualChain(network, { staticDirect: false }),
    );
    const session = await client.openSession({ name: 'a' });
    site.banned.add(DATACENTER);
    await exitOf(session, { headers: PAGE });
    site.banned.clear();
    await client.openSession({ name: 'a', pinned: true });
    expect(await exitOf(session, { headers: { 'Sec-Fetch-Dest': 'image' } })).toBe(RESIDENTIAL);
  });

  test('gets a second pin for what its first hop does not take', async () => {
    const { site, client, get, exitOf } = await startScene(({ datacenter, residential }) => ({
      hops: [
        { proxyUrl: null, onlyApplies: { regex: '/open' } },
        hop(datacenter),
        hop(residential),
      ],
    }));
    const session = await client.openSession({ pinned: true });
    await get(session, { path: '/open', headers: PAGE });
    await get(session, { headers: PAGE });
    site.banned.add(DATACENTER);
    expect((await get(session, { headers: COOKIE })).status).toBe(429);
    expect(await exitOf(session, { path: '/open' })).toBe(HOME);
  });

  test('takes no further try, and no other member when its own is down', async () => {
    const { site, network, client, get } = await startScene(({ pool }) => ({
      hops: [hop(pool, { tries: 3 })],
    }));
    const session = await client.openSession({ pinned: true });
    const { text: exit } = await get(session, { headers: PAGE });
    site.banned.add(exit);
    expect((await get(session, { headers: PAGE })).status).toBe(429);
    await network.pool.find(({ from }) => from === exit).close();
    expect((await get(session, { headers: PAGE })).status).toBe(502);
    expect(new Set(site.requests.map(({ from }) => from))).toEqual(new Set([exit]));
  });

  test('is refused, and says why, once the rules no longer have its hop', async () => {
    const { network, client, get } = await startScene();
    const session = await client.openSession({ pinned: true });
    await get(session, { headers: PAGE });
    await client.setChain(usualChain(network));
    expect(await get(session, { headers: PAGE })).toMatchObject({
      status: 502,
      text: expect.stringContaining('pinned to an exit on paid'),
    });
  });
});

describe('vars', () => {
  const withLogin =
    (login) =>
    ({ rotating }) => ({
      hops: [
        {
          name: 'paid',
          proxyUrl: rotating.url.replace('//', `//${login}@`),
          vars: { country: 'us', city: 'any' },
        },
      ],
    });
  const loginsAt = ({ rotating }) => rotating.asked.map(({ credentials }) => credentials);

  test('fill the login, with defaults for the rest, and leave other braces alone', async () => {
    const { site, network, daemon, client, get } = await startScene(
      withLogin('me-{country}-{zone}:pw-{city}'),
    );
    await get(daemon);
    const session = await client.openSession({ name: 'a', vars: { city: 'new_york', zone: 'x' } });
    await get(session);
    await client.openSession({ name: 'a', vars: { country: 'de' } });
    await get(session);
    await client.checkProxies(site.url);
    expect(loginsAt(network)).toEqual([
      'me-us-{zone}:pw-any',
      'me-us-{zone}:pw-new_york',
      'me-de-{zone}:pw-any',
      'me-us-{zone}:pw-any',
    ]);
    expect((await client.getChain()).hops[0].proxyUrl).toContain('me-{country}-{zone}:***@');
  });

  test.each([
    'de-session-1',
    'de:x',
    'de;a=b',
    'de,fr',
    'de\r\nX: y',
    '{session}',
    'de_city',
    '',
    'a'.repeat(65),
  ])('%j cannot go in a login', async (country) => {
    const { client } = await startScene(withLogin('me:pw_country-{country}'));
    await expect(client.openSession({ vars: { country } })).rejects.toMatchObject({
      status: 400,
      message: expect.stringMatching(/^vars\.country: /),
    });
  });

  test('that the vendor refuses do not rest its members for everyone', async () => {
    const vendor = await startEndProxy('http', {
      answer: ['HTTP/1.1 407 No such country\r\n\r\n'],
    });
    const proxyUrl = ['127.0.0.1', 'localhost'].map(
      (host) => `http://me-{country}:pw@${host}:${vendor.port}`,
    );
    const { client, get } = await startScene(() => ({
      hops: [{ proxyUrl, vars: { country: 'us' } }],
    }));
    expect((await get(await client.openSession({ vars: { country: 'zz' } }))).status).toBe(502);
    expect((await client.proxies()).proxies.map(({ state }) => state)).toEqual([
      'refusing',
      'refusing',
    ]);
  });

  test('of a pinned session change only after a rotation', async () => {
    const { client, get } = await startScene(withLogin('me-{country}:pw'));
    const session = await client.openSession({ name: 'a', pinned: true });
    await get(session, { headers: PAGE });
    const change = () => client.openSession({ name: 'a', vars: { country: 'de' } });
    await expect(change()).rejects.toMatchObject({ status: 409 });
    await session.rotate();
    expect(await (await change()).info()).toMatchObject({ vars: { country: 'de' } });
  });

  test('that a later chain would read as two fields are not sent', async () => {
    const { network, client, get } = await startScene(withLogin('me-{city}:pw'));
    const session = await client.openSession({ vars: { city: 'new_york' } });
    await client.setChain(withLogin('me:pw_city-{city}')(network));
    expect((await get(session)).text).toContain('vars.city: cannot hold _');
    expect(loginsAt(network)).toEqual([]);
  });

  test.each([{ session: 'x' }, { 'a b': 'x' }])('a hop cannot declare %j', async (vars) => {
    const { network, client } = await startScene();
    await expect(client.setChain({ hops: [hop(network.rotating, { vars })] })).rejects.toThrow(
      /^hops\[0\]\.vars/,
    );
  });
});
