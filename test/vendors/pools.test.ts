// Sticky ports: ranges, and select: least-used.
import { describe, expect, test } from 'vitest';
import { formatProxy } from '../../src/common/end-proxy.js';
import { parseProxy } from '../../src/rules/config/proxy-formats.js';
import { parseProxyList } from '../../src/rules/lists/proxy-list.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { range, startVendor, urlOn } from './vendor.js';

describe('a range of ports', () => {
  const RANGE = 'http://ann:pw@gate.example:10001-10100';

  test.each([
    RANGE,
    `${RANGE}/`,
    'ann:pw@gate.example:10001-10100',
    'gate.example:10001-10100:ann:pw',
    'gate.example:10001-10100@ann:pw',
    'ann:pw:gate.example:10001-10100',
  ])('is read in %s', (written) => expect(formatProxy(parseProxy(written))).toBe(RANGE));

  test.each(['squid:3128:ann:1234-5678', 'ann:1234-5678@squid:3128'])(
    'is not the password in %s',
    (written) => expect(formatProxy(parseProxy(written))).toBe('http://ann:1234-5678@squid:3128'),
  );

  test.each([
    'gate.example:10001-10100:ann:pw',
    'gate.example,10001-10100,ann,pw',
    'host,port,user,pass\ngate.example,10001-10100,ann,pw',
    'proxy,user,pass\ngate.example:10001-10100,ann,pw',
    '[{"host":"gate.example","port":"10001-10100","user":"ann","pass":"pw"}]',
  ])('is read in the list %j', (list) => {
    expect(parseProxyList(list).proxies.map(formatProxy)).toEqual([RANGE]);
  });

  test.each([
    ['gate.example:7000:ann:12-34', 'http://ann:12-34@gate.example:7000'],
    ['ann:12-34@gate.example:7000', 'http://ann:12-34@gate.example:7000'],
    ['gate.example:7000-7000', 'http://gate.example:7000'],
  ])('%s is one end proxy', (written, url) => expect(formatProxy(parseProxy(written))).toBe(url));

  test.each([
    ['gate.example:20-10', 'runs backwards'],
    ['gate.example:10-70000', 'is not an end proxy'],
    [['a.example:1-60000', 'b.example:1-60000'], 'hold 120000 ports, and may hold 100000'],
  ])('%j is refused', async (proxyUrl, why) => {
    const { client } = await startDaemon();
    await expect(client.setChain({ hops: [{ proxyUrl }] })).rejects.toThrow(why);
  });

  test('is a pool, and keeps its password through an edit', async () => {
    const { client } = await startDaemon({}, { upstream: '127.0.0.1:10001-10003:ann:secret' });
    const chain = await client.getChain();
    expect(chain.hops[0].proxyUrl).toBe('http://ann:***@127.0.0.1:10001-10003');
    await client.setChain({ ...chain, learn: true });
    expect((await client.proxies()).proxies.map(({ proxyUrl }) => proxyUrl)).toEqual(
      [10001, 10002, 10003].map((port) => `http://ann:***@127.0.0.1:${port}`),
    );
  });
});

describe('select: least-used', () => {
  async function setUp(members) {
    const origin = await startOrigin('h2');
    const vendor = await startVendor({ members, counts: 'sockets' });
    const chain = { hops: [{ proxyUrl: vendor.urls, select: 'least-used' }] };
    const daemon = await startDaemon({ chain });
    const memberOf = async (host, session) => {
      await request(daemon, urlOn(origin, host), { user: session && `${session}:x` });
      return (await daemon.client.traffic())[0].attempts.at(-1).proxy;
    };
    return { origin, vendor, chain, daemon, memberOf };
  }

  test('gives 20 sessions 20 ports, with 30 sockets at most', async () => {
    const { origin, vendor, daemon } = await setUp(20);
    const everyone = (url) =>
      Promise.all(range(20).map((n) => request(daemon, url, { user: `s${n}:x` })));
    await everyone(origin.url);
    await everyone(origin.url);
    expect(vendor.proxies.map(({ asked }) => asked.length)).toEqual(Array(20).fill(1));
    expect(vendor.peak).toBeLessThanOrEqual(30);
  });

  test('keeps a session on its member, and counts it after a change of rules', async () => {
    const { chain, daemon, memberOf } = await setUp(4);
    const members = [];
    for (const n of range(4)) {
      members.push(await memberOf('a', `s${n}`));
      await daemon.client.setChain({ ...chain, maxBackoffs: n });
    }
    expect(new Set(members).size).toBe(4);
    for (const n of range(4)) expect(await memberOf('b', `s${n}`)).toBe(members[n]);
  });

  test("gives a closed session's member to the next, and a rotated session another", async () => {
    const { daemon, memberOf } = await setUp(4);
    const members = [];
    for (const n of range(4)) members.push(await memberOf('a', `s${n}`));
    await daemon.api('DELETE', '/api/sessions/s2');
    expect(await memberOf('a', 'next')).toBe(members[2]);
    await daemon.api('POST', '/api/sessions/s0/rotate');
    expect(await memberOf('a', 's0')).not.toBe(members[0]);
    expect(await memberOf('a', 'last')).toBe(members[0]);
  });

  test('spreads hosts that have no session, and keeps each', async () => {
    const { memberOf } = await setUp(6);
    const members = [];
    for (const n of [...range(6), ...range(6)]) members.push(await memberOf(`h${n}`));
    expect([new Set(members).size, members.slice(6)]).toEqual([6, members.slice(0, 6)]);
  });

  test('keeps a session on the member that replaced a dead one', async () => {
    const { vendor, memberOf } = await setUp(4);
    const first = await memberOf('a', 'ann');
    vendor.proxies.find(({ url }) => url === first).close();
    const later = [];
    for (const n of range(4)) later.push(await memberOf(`h${n}`, 'ann'));
    expect([new Set(later).size, later.includes(first)]).toEqual([1, false]);
  });
});
