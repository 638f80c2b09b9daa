import { describe, expect, test } from 'vitest';
import { HostBreakers } from '../../src/chain/learn/breakers.js';
import { request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

const [HOME, CHEAP, DEAR] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];

/** `localhost` bans the addresses in `banned`; its other names ban nobody. */
async function setUp(banned: Set<string>, rulesFor, headers = {}) {
  const origin = await startOrigin('plain', ({ url, headers: { host } }, response, { from }) => {
    const isRefused = url === '/forbidden' || (host.startsWith('localhost') && banned.has(from));
    response.writeHead(isRefused ? 429 : 200, headers).end(from);
  });
  const proxies = await Promise.all([CHEAP, DEAR].map((from) => startEndProxy('http', { from })));
  const daemon = await startDaemon(rulesFor(...proxies));
  const send = async (times: number, url = origin.url) => {
    origin.requests.length = 0;
    for (let round = 0; round < times; round++) await request(daemon, url);
    return origin.requests.map(({ from }) => from);
  };
  return { origin, daemon, send };
}

const learning = (cheap, dear) => chainOf([null, cheap, dear], { learn: true });

test('two banned hops waste under 5% of 300 requests, and traffic returns when the ban lifts', async () => {
  const banned = new Set([HOME, CHEAP]);
  const { daemon, origin, send } = await setUp(banned, learning);
  const tried = await send(300);
  expect(tried.filter((from) => from === DEAR)).toHaveLength(300);
  expect(tried.length - 300).toBeLessThan(15);
  expect((await daemon.client.proxies()).learned.map(({ hop }) => hop).sort()).toEqual([
    'direct',
    'hop-2',
  ]);
  expect(await send(1, `http://other.site.localhost:${origin.port}`)).toEqual([HOME]);

  banned.clear();
  await expect.poll(() => send(1), { interval: 250, timeout: 45_000 }).toEqual([HOME]);
  expect(await send(3)).toEqual([HOME, HOME, HOME]);
});

test('explain shows what would be skipped, and Retry-After is honoured up to a cap', async () => {
  const { daemon, origin, send } = await setUp(new Set([HOME]), learning, {
    'Retry-After': 86_400,
  });
  await send(3);
  expect(await daemon.client.explain(origin.url)).toMatchObject({
    hops: ['direct', 'hop-2', 'hop-3'],
    skipped: ['direct'],
  });
  const [{ nextProbe }] = (await daemon.client.proxies()).learned;
  expect(Math.ceil((Date.parse(nextProbe) - Date.now()) / 60_000)).toBe(15);
});

test('a URL that is forbidden everywhere teaches nothing', async () => {
  const { origin, send } = await setUp(new Set(), learning);
  await send(10, `${origin.url}/forbidden`);
  expect(await send(1)).toEqual([HOME]);
});

test('without learn, every request starts at the first hop', async () => {
  const { send } = await setUp(new Set([HOME]), (cheap) => chainOf([null, cheap]));
  expect(await send(10)).toHaveLength(20);
});

test('it never reaches past maxBackoffs, nor to a hop that the rules exclude', async () => {
  const { daemon, send } = await setUp(new Set([HOME, CHEAP]), learning, { 'Retry-After': 600 });
  await send(3);
  const chain = await daemon.client.getChain();
  await daemon.client.setChain({ ...chain, maxBackoffs: 1 });
  expect(await send(2)).toEqual([CHEAP, CHEAP]);
  chain.hops[2].onlyApplies = { resourceTypes: ['document'] };
  await daemon.client.setChain(chain);
  expect(await send(2)).toEqual([CHEAP, CHEAP]);
});

test("a site's ban of one member skips it for that site alone", async () => {
  const pool = (cheap, dear) => ({
    chain: {
      learn: true,
      hops: [{ proxyUrl: [cheap.url, dear.url], select: 'round-robin', tries: 2 }],
    },
  });
  const { origin, send } = await setUp(new Set([CHEAP]), pool, { 'Retry-After': 600 });
  await send(6);
  expect(await send(4)).toEqual([DEAR, DEAR, DEAR, DEAR]);
  expect(await send(2, `http://other.site.localhost:${origin.port}`)).toContain(CHEAP);
});

describe('circuit breakers', () => {
  test('let one request probe, at growing intervals', () => {
    let now = 0;
    const breakers = new HostBreakers(() => now);
    breakers.noteRefusal('a.test', 'hop:a', 1, 0);
    const probes = [];
    for (; now <= 80_000; now += 500) {
      if (breakers.skips('a.test', 'hop:a')) continue;
      breakers.noteAttempt('a.test', 'hop:a');
      probes.push(now / 1000);
    }
    expect(probes).toEqual([5, 15, 35, 75]);
  });

  test('are bounded', () => {
    const breakers = new HostBreakers();
    for (let host = 0; host < 30_000; host++) breakers.noteRefusal(`h${host}`, 'hop:a', 1, 0);
    expect(breakers.list()).toHaveLength(10_000);
  });
});
