import { describe, expect, test } from 'vitest';
import { DATACENTER, hop, RESIDENTIAL, usualChain } from '../blocking/network.js';
import { request } from '../support/clients.js';
import { byAddress, startOrigin } from '../support/origins.js';
import { PAGE, startScene } from './support.js';

const SIGNED_IN = { headers: { ...PAGE, Cookie: 'login=1' } };
const withLogin = ({ url }, login) => url.replace(/\/\/(.*@)?/, `//${login}@`);

/** A plain-HTTP site that is not the echo site's. */
async function startOtherSite(name, handle) {
  const origin = await startOrigin('plain', handle);
  return Object.assign(origin, { url: origin.url.replace('localhost', `${name}.localhost`) });
}

/** A scene whose session its first page has pinned to `exit`. */
async function startPinned(chainFor) {
  const scene = await startScene(chainFor);
  const session = await scene.client.openSession({ pinned: true });
  return { ...scene, session, exit: await scene.exitOf(session, { headers: PAGE }) };
}

describe('when the rules change, a pinned session', () => {
  test('gets 502 while its member is out of a pool of two, and then its exit back', async () => {
    const poolOfTwo = ({ pool }) => ({ hops: [hop(pool.slice(0, 2))] });
    const { site, network, client, get, exitOf, session, exit } = await startPinned(poolOfTwo);
    const rest = network.pool.slice(0, 2).filter(({ from }) => from !== exit);
    await client.setChain({ hops: [hop(rest)] });
    expect((await get(session, SIGNED_IN)).status).toBe(502);
    expect(site.requests).toHaveLength(1);

    await client.setChain(poolOfTwo(network));
    expect(await exitOf(session, SIGNED_IN)).toBe(exit);
  });

  test.each([
    ['a hop', ({ datacenter, byLogin }) => ({ hops: [hop(datacenter), hop(byLogin)] })],
    ['a direct hop', ({ byLogin }) => ({ hops: [{ proxyUrl: null }, hop(byLogin)] })],
    ['staticDirect', ({ byLogin }) => ({ staticDirect: true, hops: [hop(byLogin)] })],
  ])('keeps its exit if %s is put in front of its unnamed hop', async (_, longerChain) => {
    const { network, client, exitOf, session, exit } = await startPinned(({ byLogin }) => ({
      hops: [hop(byLogin)],
    }));
    await client.setChain(longerChain(network));
    expect(await exitOf(session, SIGNED_IN)).toBe(exit);
    expect(await session.info()).toMatchObject({ hop: 'hop-2' });
  });

  test.each([
    [
      'in each URL',
      (pool, password) => ({ proxyUrl: pool.map((one) => withLogin(one, `me:${password}`)) }),
    ],
    ['beside the URLs', (pool, password) => hop(pool, { username: 'me', password })],
  ])('keeps its member if its pool gets a new password %s', async (_, hopFor) => {
    const chainWith = ({ pool }, password = 'old') => ({
      // A pool that takes turns cannot find the member again by hashing.
      hops: [{ ...hopFor(pool, password), select: 'round-robin' }],
    });
    const { network, client, exitOf, session, exit } = await startPinned(chainWith);
    await client.setChain(chainWith(network, 'new'));
    expect(await exitOf(session, SIGNED_IN)).toBe(exit);
    expect(await exitOf(session, SIGNED_IN)).toBe(exit);
    const member = network.pool.find(({ from }) => from === exit);
    expect(member.asked.at(-1).credentials).toBe('me:new');
  });
});

describe('where members differ only in their passwords, a pinned session', () => {
  const chainWith = ({ byLogin }, passwords) => ({
    hops: [{ name: 'paid', proxyUrl: passwords.map((one) => withLogin(byLogin, `me:${one}`)) }],
  });

  test.each([
    ['the order changes', (own, other) => [other, own], 200],
    ['another joins', (own, other) => ['c', other, own], 200],
    ['the other leaves', (own) => [own], 200],
    ['its own leaves', (_, other) => [other], 502],
    ['its own is replaced', (_, other) => ['c', other], 502],
    ['both are replaced by one', () => ['c'], 502],
  ])('takes no other member when %s', async (_, passwordsFor, status) => {
    const { site, network, client, get, session, exit } = await startPinned((network) =>
      chainWith(network, ['a', 'b']),
    );
    const [own, other] = network.byLogin.asked[0].credentials === 'me:a' ? 'ab' : 'ba';
    await client.setChain(chainWith(network, passwordsFor(own, other)));
    expect((await get(session, SIGNED_IN)).status).toBe(status);
    expect(new Set(site.requests.map(({ from }) => from))).toEqual(new Set([exit]));
  });

  test('takes no member that joined beside its own, once its own has left', async () => {
    const { network, client, get, exitOf, session, exit } = await startPinned((network) =>
      chainWith(network, ['a']),
    );
    await client.setChain(chainWith(network, ['a', 'b']));
    expect(await exitOf(session, SIGNED_IN)).toBe(exit);
    await client.setChain(chainWith(network, ['b']));
    expect((await get(session, SIGNED_IN)).status).toBe(502);
  });
});

describe('a session that is pinned while in use', () => {
  test.each(['empty', 'script', 'iframe'])(
    "takes its page's exit, and not that of a tracker which backed off (%s)",
    async (destination) => {
      const shop = await startOtherSite('shop', (_, response, { from }) =>
        response.writeHead(200, { 'Set-Cookie': 'login=1' }).end(from),
      );
      const tracker = await startOtherSite('tracker', (_, response, { from }) =>
        response.writeHead(from === DATACENTER ? 429 : 200, { 'Set-Cookie': 'id=1' }).end(from),
      );
      const { client } = await startScene((network) =>
        usualChain(network, { staticDirect: false }),
      );
      const session = await client.openSession({ name: 'a' });
      await request(session, shop.url, { method: 'POST', body: 'me', headers: PAGE });
      const headers = { Referer: `${shop.url}/`, 'Sec-Fetch-Dest': destination };
      expect((await request(session, tracker.url, { headers })).text).toBe(RESIDENTIAL);

      await client.openSession({ name: 'a', pinned: true });
      expect((await request(session, shop.url, SIGNED_IN)).text).toBe(DATACENTER);
    },
  );

  test.each([
    ['another hop', usualChain],
    ['another exit of its hop', ({ byLogin }) => ({ hops: [hop(byLogin, { tries: 2 })] })],
  ])('for a second time takes its present exit, after a ban moved it to %s', async (_, chain) => {
    const { site, client, get, session, exit } = await startPinned(chain);
    await client.openSession({ name: session.name, pinned: false });
    site.banned.add(exit);
    const { text: present } = await get(session, SIGNED_IN);
    await client.openSession({ name: session.name, pinned: true });
    expect(await get(session, SIGNED_IN)).toMatchObject({ status: 200, text: present });

    // It is pinned there, and not merely visiting.
    site.banned.clear();
    site.banned.add(present);
    expect(await get(session, SIGNED_IN)).toMatchObject({ status: 429, text: present });
  });
});

describe.each(['byLogin', 'pool'])('with tries: 3 behind %s, a session keeps its exit', (exits) => {
  const refuseAll = (_, response) => response.writeHead(429).end();

  test.each([
    ['its page', (page) => ({ Referer: `${page}/`, 'Sec-Fetch-Dest': 'empty' })],
    ['no page', () => ({})],
  ])('when a tracker that names %s refuses everyone', async (_, headersFor) => {
    const tracker = await startOtherSite('tracker', refuseAll);
    const elsewhere = await startOtherSite('other', (_, response, { from }) => response.end(from));
    const { site, client, exitOf } = await startScene((network) => ({
      hops: [hop(network[exits], { tries: 3 })],
    }));
    const session = await client.openSession();
    const exit = await exitOf(session, { headers: PAGE });
    const refused = await request(session, tracker.url, { headers: headersFor(site.url) });
    expect(refused.status).toBe(429);
    expect(new Set(tracker.requests.map(({ from }) => from)).size).toBe(3);

    expect(await exitOf(session, { headers: PAGE })).toBe(exit);
    expect((await request(session, elsewhere.url, { headers: PAGE })).text).toBe(exit);
  });

  test('when a tracker refuses only that exit', async () => {
    const { site, client, exitOf } = await startScene((network) => ({
      hops: [hop(network[exits], { tries: 3 })],
    }));
    const session = await client.openSession();
    const exit = await exitOf(session, { headers: PAGE });
    const tracker = await startOtherSite('tracker', byAddress({ [exit]: 429 }));
    const elsewhere = await startOtherSite('other', (_, response, { from }) => response.end(from));
    const headers = { Referer: `${site.url}/`, 'Sec-Fetch-Dest': 'empty' };
    expect((await request(session, tracker.url, { headers })).status).toBe(200);
    expect((await request(session, elsewhere.url, { headers: PAGE })).text).toBe(exit);
  });
});
