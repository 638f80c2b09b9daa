import { expect, test, vi } from 'vitest';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { DATACENTER, HOME, hop, RESIDENTIAL } from './network.js';

const IMAGE = { 'Sec-Fetch-Dest': 'image' };
const PAGE = { 'Sec-Fetch-Dest': 'document' };

/** `answerFor(asked)` gives `[status, headers]`, or nothing to leave the request unanswered. */
async function setUp(answerFor, first = []) {
  const origin = await startOrigin('plain', (_, response, asked) => {
    const answer = answerFor(asked);
    if (answer) response.writeHead(...answer).end();
  });
  const proxies = await Promise.all(
    [DATACENTER, RESIDENTIAL].map((from) => startEndProxy('socks5', { from })),
  );
  const daemon = await startDaemon({
    chain: { learn: true, hops: [...first, ...proxies.map((one) => hop(one))] },
  });
  const get = async (path = '/', headers = {}) =>
    (await request(daemon, origin.url + path, { headers })).status;
  const route = () => origin.requests.splice(0).map(({ from }) => from);
  return { origin, daemon, proxies, get, route };
}

test('a site that is down for everyone costs under 220 attempts for 200 requests', async () => {
  let status = 503;
  const { daemon, get, route } = await setUp(() => [status]);
  for (let n = 0; n < 200; n++) expect(await get(`/${n}`)).toBe(503);
  expect(route().length).toSatisfy((attempts) => attempts >= 203 && attempts < 220);
  expect(
    (await daemon.client.traffic()).some(({ attempts }) => attempts[0].refusedEverywhere),
  ).toBe(true);

  status = 200;
  await get();
  status = 503;
  await get();
  expect(route()).toEqual([DATACENTER, DATACENTER, RESIDENTIAL]);
});

test('so does a site that no end proxy can reach', async () => {
  const { origin, proxies, get } = await setUp(() => [200]);
  origin.close();
  for (let n = 0; n < 20; n++) await get(`/${n}`);
  expect(proxies[0].asked).toHaveLength(20);
  expect(proxies[1].asked.length).toBeLessThan(6);
});

test('a URL that is forbidden everywhere stops only its own backoffs', async () => {
  const { get, route } = await setUp(({ url, from }) => [
    url === '/admin' || from === DATACENTER ? 403 : 200,
  ]);
  for (let n = 0; n < 5; n++) await get('/admin');
  expect([route().length, await get('/other')]).toEqual([8, 200]);
});

test('during an outage, a refusal of another kind still backs off', async () => {
  const { get } = await setUp(({ url, from }) => [
    url === '/broken' ? 500 : from === DATACENTER ? 429 : 200,
  ]);
  for (let n = 0; n < 4; n++) await get('/broken');
  expect(await get()).toBe(200);
});

test('a page that is challenged everywhere goes on reaching the last hop', async () => {
  const { get, route } = await setUp(() => [403, { 'cf-mitigated': 'challenge' }]);
  for (let n = 0; n < 5; n++) await get('/', PAGE);
  expect(route()).toHaveLength(10);
});

test('three waves of 30 to a site that answers 429 with Retry-After reach it under 115 times', async () => {
  const { get, route } = await setUp(() => [429, { 'Retry-After': 60 }]);
  for (let wave = 0; wave < 3; wave++) {
    const statuses = await Promise.all(Array.from({ length: 30 }, (_, n) => get(`/${n}`)));
    expect(statuses).toEqual(Array(30).fill(429));
  }
  expect(route().length).toBeLessThan(115);
});

test('one Retry-After is enough to skip a hop', async () => {
  const { daemon, get, route } = await setUp(({ from }) =>
    from === DATACENTER ? [429, { 'Retry-After': 60 }] : [200],
  );
  for (let n = 0; n < 3; n++) await get();
  expect(route()).toEqual([DATACENTER, RESIDENTIAL, RESIDENTIAL, RESIDENTIAL]);
  expect((await daemon.client.traffic())[0].start).toBe('learned');
});

test('a site that refuses the datacenter its pages goes on serving it images', async () => {
  const { daemon, get, route } = await setUp(({ url, from }) => [
    url === '/' && from === DATACENTER ? 403 : 200,
  ]);
  for (let n = 0; n < 4; n++) await get('/', PAGE);
  route();
  await get('/a', IMAGE);
  await get('/', PAGE);
  expect(route()).toEqual([DATACENTER, RESIDENTIAL]);
  expect((await daemon.client.proxies()).learned).toMatchObject([
    { hop: 'hop-1', traffic: 'pages' },
  ]);
});

test("assets do not wait again for a site that ignores the user's address", async () => {
  const home = { proxyUrl: null, anonymous: true, backoffOnConnectError: true, timeout: 0.2 };
  const { daemon, get, route } = await setUp(({ from }) => from !== HOME && [200], [home]);
  await Promise.all([1, 2, 3].map((n) => get(`/${n}`, IMAGE)));
  route();
  await get('/4', IMAGE);
  expect(route()).toEqual([DATACENTER]);
  const [{ nextProbe }] = (await daemon.client.proxies()).learned;
  expect(Date.parse(nextProbe) - Date.now()).toBeGreaterThan(30_000);
});

test('an outage is probed now and then, on every hop', async () => {
  const { get, route } = await setUp(() => [503]);
  for (let n = 0; n < 4; n++) await get();
  route();
  vi.setSystemTime(Date.now() + 6_000);
  defer(() => vi.useRealTimers());
  await get();
  await get();
  expect(route()).toEqual([DATACENTER, RESIDENTIAL, DATACENTER]);
});
