// A vendor's cap on connections, with no setting.
import { describe, expect, test } from 'vitest';
import { ShunpikeClient } from '../../src/client/client.js';
import { LearnedCap } from '../../src/upstream/sockets/learned-cap.js';
import { converse, dialProxy, request } from '../support/clients.js';
import { BIN, chainOf, startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { tempDir } from '../support/cleanup.js';
import { testCaFile } from '../support/pki.js';
import { startProgram } from '../support/programs.js';
import { startSquid } from '../support/real-proxies.js';
import { requires } from '../support/requirements.js';
import { crawl, range, refusing, socksRefusing, startVendor, urlOn } from './vendor.js';

const asGateway = ([url]) => url.replace('//', '//me-{session}:pw@');
const allOk = (count) => Array(count).fill(200);
const destroy = (socket) => socket.destroy();

async function setUp(plan, { site = 'h2', proxyUrl = asGateway } = {}) {
  const [origin, vendor] = [await startOrigin(site), await startVendor(plan)];
  const daemon = await startDaemon({ chain: { hops: [{ proxyUrl: proxyUrl(vendor.urls) }] } });
  const hosts = (count, from = 0) => range(count).map((n) => urlOn(origin, `h${from + n}`));
  const failures = async () =>
    (await daemon.client.proxies()).proxies.reduce((sum, { failures }) => sum + failures, 0);
  return { origin, vendor, daemon, hosts, failures };
}

describe('25 hosts pass through a plan of 10', () => {
  test.each([
    ['a gateway that says 429', {}],
    ['one that says 503', { refuse: refusing(503) }, { site: 'tls' }],
    ['one that says 403', { refuse: refusing(403) }],
    ['a pool that says 407', { refuse: refusing(407), members: 3 }, { proxyUrl: (urls) => urls }],
    ['a named session', {}, { proxyUrl: ([url]) => url, user: 'ann:x' }],
    ['SOCKS', { kind: 'socks5', refuse: socksRefusing(2) }],
    ['a reset', { refuse: (socket) => socket.resetAndDestroy() }],
    ['accept and close', { counts: 'sockets', refuse: destroy }],
    ['accept and close, before TLS', { kind: 'https', counts: 'sockets', refuse: destroy }],
    ['accept and close, on plain HTTP', { counts: 'sockets', refuse: destroy }, { site: 'plain' }],
  ])('%s', async (_, plan, { user, ...options } = {}) => {
    const { origin, vendor, daemon, hosts, failures } = await setUp({ cap: 10, ...plan }, options);
    expect(await crawl(daemon, hosts(25), { user })).toEqual(allOk(25));
    // The chain saw nothing of it, so no exit was left and no member blamed.
    const attempts = (await daemon.client.traffic()).flatMap(({ attempts }) => attempts);
    expect([attempts.length, origin.requests.length, await failures()]).toEqual([25, 25, 0]);
    expect(vendor.refusals).toBeGreaterThan(0);
    // A plan of sockets also turns spares away, until the cap is known.
    if (!plan.counts) expect(vendor.refusals).toBeLessThanOrEqual(4);
  });

  test('from four workers', async () => {
    const { daemon, hosts } = await setUp({ cap: 10 });
    expect(await crawl(daemon, hosts(25), { workers: 4 })).toEqual(allOk(25));
  });
});

test("25 sessions pass through Squid's maxconn of 10", async () => {
  requires('squid');
  const origin = await startOrigin('h2');
  const squid = await startSquid('127.0.0.2', {
    rules: ['acl full maxconn 10', 'http_access deny full'],
  });
  const daemon = await startDaemon(chainOf([squid]));
  for (const n of range(25))
    expect((await request(daemon, origin.url, { user: `s${n}:x` })).status).toBe(200);
  expect(origin.open.size).toBeLessThanOrEqual(10);
});

test('the tunnels of one hop give way to another hop on the same end proxy', async () => {
  const [origin, vendor] = [await startOrigin('h2'), await startVendor({ cap: 2 })];
  const proxyUrl = asGateway(vendor.urls);
  const hops = [{ proxyUrl, onlyApplies: { hosts: ['b.site.test'] } }, { proxyUrl }];
  const daemon = await startDaemon({ chain: { hops, maxBackoffs: 0 } });
  const urls = ['h1', 'h2', 'b'].map((host) => urlOn(origin, host));
  expect(await crawl(daemon, urls)).toEqual(allOk(3));
});

test('four workers on a lone end proxy keep within a plan of six sockets', async () => {
  const plan = { cap: 6, counts: 'sockets', refuse: destroy };
  const { origin, daemon } = await setUp(plan, { proxyUrl: ([url]) => url });
  expect(await crawl(daemon, Array(60).fill(origin.url), { workers: 4 })).toEqual(allOk(60));
});

test("a client's own tunnel closes with it", async () => {
  const { origin, vendor, daemon } = await setUp({}, { proxyUrl: ([url]) => url });
  await crawl(daemon, Array(20).fill(origin.url));
  expect([vendor.admitted, vendor.peak <= 3]).toEqual([20, true]);
});

test('the longest idle tunnel goes first', async () => {
  const { vendor, daemon, hosts } = await setUp({ cap: 3 }, { site: 'tls' });
  const [a, b, c, d] = hosts(4);
  await crawl(daemon, [a, b, c, a, d, a, c]);
  expect(vendor.admitted).toBe(4);
});

test('a learned cap rises with the plan', async () => {
  const { vendor, daemon, hosts } = await setUp({ cap: 3 });
  await crawl(daemon, hosts(5));
  vendor.cap = Infinity;
  await crawl(daemon, hosts(18, 5));
  expect(vendor.held.size).toBe(3 + 18 - 8);
});

test('a learned cap is forgotten after five minutes, and so is an unreachable host', () => {
  let now = 0;
  const cap = new LearnedCap(() => now);
  cap.noteHelped(10);
  cap.noteMiss('dead', 4);
  expect([cap.value, cap.worthOfRefusal('dead', 4)]).toEqual([10, 'nothing']);
  expect([3, 4].map((held) => cap.worthOfRefusal('next', held))).toEqual(['spares', 'tunnel']);
  expect(cap.worthOfRefusal('dead', 10)).toBe('tunnel');
  now += 5 * 60_000;
  expect([cap.value, cap.worthOfRefusal('dead', 3)]).toEqual([Infinity, 'tunnel']);
});

describe('eight sessions, each with a tunnel that is its exit,', () => {
  async function setUpSessions(plan) {
    const scene = await setUp(plan, { proxyUrl: ([url]) => url });
    const get = async (host, n) =>
      (await request(scene.daemon, urlOn(scene.origin, host), { user: `s${n}:x` })).status;
    const tunnelsLost = async () => {
      const before = scene.vendor.admitted;
      for (const n of range(8)) expect(await get('shop', n)).toBe(200);
      return scene.vendor.admitted - before;
    };
    await tunnelsLost();
    return { ...scene, get, tunnelsLost };
  }

  test.each([
    [0, 502, { unreachable: refusing(502) }],
    [1, 503, {}],
    [1, 'a SOCKS failure', { kind: 'socks5', unreachable: socksRefusing(1) }],
  ])('lose %i to a host that gets %s', async (lost, _, plan) => {
    const { get, tunnelsLost } = await setUpSessions(plan);
    expect(await Promise.all(range(8).map((n) => get('dead', n)))).toEqual(Array(8).fill(502));
    expect(await tunnelsLost()).toBe(lost);
    for (const n of range(8)) await get('dead', n);
    expect(await tunnelsLost()).toBe(0);
  });

  test('lose one to a run of unreachable hosts', async () => {
    const { get, tunnelsLost } = await setUpSessions({});
    for (const n of range(8)) await get(`dead${n}`, n);
    expect(await tunnelsLost()).toBe(1);
  });

  test('lose one to a passing refusal', async () => {
    const refuse = (socket) => {
      vendor.cap = Infinity;
      refusing(503)(socket);
    };
    const { vendor, get, tunnelsLost } = await setUpSessions({ refuse });
    vendor.cap = 0;
    for (const n of range(8)) expect(await get(`h${n}`, n)).toBe(200);
    expect(await tunnelsLost()).toBe(1);
  });
});

// Idle clients leave fewer descriptors than upstream sockets count on, so that dials run out.
test.each([0, 150])('300 hosts pass with 256 descriptors and %i idle clients', async (clients) => {
  const [origin, vendor] = [await startOrigin('plain'), await startVendor({ members: 2 })];
  const flags = ['--port', '0', '--admin-port', '0', '--upstream-ca', testCaFile()];
  const command = [process.execPath, BIN, ...flags];
  const env = { PATH: process.env.PATH, HOME: tempDir() };
  const { output } = startProgram('sh', ['-c', 'ulimit -n 256; exec "$@"', 'sh', ...command], {
    env,
  });
  await expect.poll(() => output.stdout, { timeout: 40_000 }).toContain('"msg":"ready"}\n');
  const daemon = JSON.parse(output.stdout.split('\n').find((line) => line.includes('"ready"')));
  const client = new ShunpikeClient(daemon.adminUrl);
  await client.setChain({ hops: [{ proxyUrl: vendor.urls }] });
  const urls = range(300).map((n) => urlOn(origin, `h${n}`));
  if (clients === 0) {
    expect(await crawl(daemon, urls)).toEqual(allOk(300));
  } else {
    const [socket] = range(clients).map(() => dialProxy(daemon));
    for (const url of urls) {
      const head = `GET ${url} HTTP/1.1\r\nHost: a\r\n\r\n`;
      expect(await converse(socket, head, /hello|Shunpike/)).toContain('200 OK');
    }
  }
  expect((await client.proxies()).proxies).toMatchObject([{ failures: 0 }, { failures: 0 }]);
});
