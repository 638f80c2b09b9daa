import { describe, expect, test } from 'vitest';
import { hop } from '../blocking/network.js';
import { PAGE, startScene } from './support.js';

const withLogin = ({ url }, login) => url.replace(/\/\/(.*@)?/, `//${login}@`);
const SECRETS = /customer|secret/;

const CHAINS = {
  'a gateway': ({ byLogin }) => [withLogin(byLogin, 'customer-{session}:secret')],
  'a pool of two gateways': ({ byLogin }) =>
    [1, 2].map((n) => withLogin(byLogin, `customer${n}-{session}:secret`)),
  'a gateway that gives each tunnel an exit': ({ rotating }) => [
    withLogin(rotating, 'customer:secret'),
  ],
};

/** `look(session)` asks for a page, and gives the address that the site saw and its label. */
async function startLabelled(chainFor) {
  const scene = await startScene(chainFor);
  const latestAttempts = async () => (await scene.client.traffic(1))[0].attempts;
  const look = async (session) => {
    const address = await scene.exitOf(session, { headers: PAGE });
    const label = (await latestAttempts()).at(-1).exit;
    expect(label).toMatch(/^[\w-]{1,16}$/);
    expect(label).not.toMatch(SECRETS);
    if (session.info) expect((await session.info()).exit).toBe(label);
    return { address, label };
  };
  return { ...scene, latestAttempts, look };
}

const countOf = (seen, field) => new Set(seen.map((one) => one[field])).size;

describe("a session's exit label", () => {
  test.each(Object.keys(CHAINS))(
    'behind %s, changes with the session and with a rotation, and not otherwise',
    async (kind) => {
      const { client, look } = await startLabelled((network) => ({
        hops: [{ proxyUrl: CHAINS[kind](network) }],
      }));
      const seen = [];
      for (const session of [await client.openSession(), await client.openSession()]) {
        for (let turn = 0; turn < 2; turn++) {
          expect((await session.info()).exit).toBeNull();
          seen.push(await look(session));
          expect(await look(session)).toEqual(seen.at(-1));
          await session.rotate();
        }
      }
      expect([countOf(seen, 'address'), countOf(seen, 'label')]).toEqual([4, 4]);
    },
  );

  test("is the digits of a lone gateway's login", async () => {
    const { network, client, look } = await startLabelled('byLogin');
    const { label } = await look(await client.openSession());
    expect(network.byLogin.asked[0].credentials).toBe(`me-${label}:pw`);
  });

  test.each([
    [
      'two gateways, which get the same digits',
      (network) => CHAINS['a pool of two gateways'](network).map((proxyUrl) => ({ proxyUrl })),
    ],
    ['two tries at a gateway', ({ byLogin }) => [hop(byLogin, { tries: 2 })]],
    [
      'two members of a pool',
      ({ pool }) => [hop(pool, { tries: 2, username: 'customer', password: 'secret' })],
    ],
    [
      'two members that differ only in their passwords',
      ({ byLogin }) => [
        { proxyUrl: [1, 2].map((n) => withLogin(byLogin, `customer:secret${n}`)), tries: 2 },
      ],
    ],
  ])('tells apart %s', async (_, hopsFor) => {
    const { site, client, latestAttempts, look } = await startLabelled((network) => ({
      hops: hopsFor(network),
    }));
    const session = await client.openSession();
    const first = await look(session);
    site.banned.add(first.address);
    const second = await look(session);
    expect(second.address).not.toBe(first.address);
    expect(second.label).not.toBe(first.label);
    expect((await latestAttempts()).map(({ exit }) => exit)).toEqual([first.label, second.label]);
  });

  test('changes with the vars in its login', async () => {
    const { client, look } = await startLabelled(({ byLogin }) => ({
      hops: [
        { proxyUrl: withLogin(byLogin, 'me-{country}-{session}:pw'), vars: { country: 'us' } },
      ],
    }));
    const session = await client.openSession({ name: 'a' });
    const seen = [await look(session)];
    await client.openSession({ name: 'a', vars: { country: 'de' } });
    seen.push(await look(session));
    expect([countOf(seen, 'address'), countOf(seen, 'label')]).toEqual([2, 2]);
  });

  test('is absent on a direct hop', async () => {
    const { client, get, latestAttempts } = await startLabelled(() => ({
      hops: [{ proxyUrl: null }],
    }));
    const session = await client.openSession();
    await get(session, { headers: PAGE });
    expect(await session.info()).toMatchObject({ hop: 'direct', exit: null });
    expect((await latestAttempts())[0]).not.toHaveProperty('exit');
  });
});

test('with no session, each member of a pool has one label', async () => {
  const { daemon, look } = await startLabelled(({ pool }) => ({
    hops: [hop(pool, { select: 'round-robin' })],
  }));
  const seen = [];
  for (let turn = 0; turn < 8; turn++) seen.push(await look(daemon));
  const pairs = new Set(seen.map(({ address, label }) => `${address} ${label}`));
  expect([countOf(seen, 'address'), countOf(seen, 'label'), pairs.size]).toEqual([4, 4, 4]);
});
