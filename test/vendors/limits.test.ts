// The hop fields maxConnections and maxResponseBytes.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { converse, open, openHttp2, openTunnel, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { testPki } from '../support/pki.js';
import { crawl, range, startVendor, urlOn } from './vendor.js';

const allOk = (count) => Array(count).fill(200);

describe('maxConnections', () => {
  /** The site keeps `/hold` open until `release()`. */
  async function setUp(hop, { site = 'tls', members = 1, flags = {}, rules = {}, handle } = {}) {
    const held = [];
    const answer = ({ url }, response) => (url === '/hold' ? held.push(response) : response.end());
    const origin = await startOrigin(site, handle ?? answer);
    const vendor = await startVendor({ counts: 'sockets', members });
    const proxyUrl = vendor.urls.map((url) => url.replace('//', '//me-{session}:pw@'));
    const daemon = await startDaemon({ chain: { hops: [{ proxyUrl, ...hop }] }, ...rules }, flags);
    const hold = async () => {
      const answered = request(daemon, `${origin.url}/hold`).catch(() => {});
      await expect.poll(() => held.length).toBe(1);
      return { release: () => held.pop().end() && answered };
    };
    const untilAttempts = (count) =>
      expect.poll(async () => (await daemon.client.stats()).routes['hop-1'].attempts).toBe(count);
    return { origin, vendor, daemon, hold, untilAttempts };
  }

  test.each(['plain', 'tls', 'h2'])(
    'holds for a whole pool, spares included (%s)',
    async (site) => {
      const { origin, vendor, daemon } = await setUp({ maxConnections: 3 }, { site, members: 2 });
      const urls = range(40).map((n) => urlOn(origin, `h${n % 10}`));
      expect(await crawl(daemon, urls, { workers: 12 })).toEqual(allOk(40));
      expect(vendor.peak).toBe(3);
    },
  );

  test('comes from --upstream-max-connections', async () => {
    const flags = { upstream: ['127.0.0.1:1', '127.0.0.1:2'], upstreamMaxConnections: 7 };
    const { hops } = await (await startDaemon({}, flags)).client.getChain();
    expect(hops).toMatchObject([{ maxConnections: 7 }, { maxConnections: 7 }]);
    await expect(startDaemon({}, { upstreamMaxConnections: 7 })).rejects.toThrow(
      '--upstream-max-connections needs --upstream; in --config, give the hop the field maxConnections',
    );
  });

  test('leaves the spares that fit', async () => {
    const { origin, vendor, daemon } = await setUp({ maxConnections: 2 });
    await request(daemon, origin.url);
    await expect.poll(() => vendor.held.size).toBe(2);
    await request(daemon, urlOn(origin, 'next'));
    expect(vendor.peak).toBe(2);
  });

  test("a wait does not count against the hop's timeout", async () => {
    const rules = { tunnel: [{ hosts: ['localhost'] }] };
    const { origin, daemon } = await setUp({ maxConnections: 1, timeout: 1.5 }, { rules });
    const relay = await openTunnel(daemon, origin.url, { ca: testPki().ca.cert });
    const waiting = request(daemon, urlOn(origin, 'next'));
    await sleep(1_700);
    expect(origin.requests).toEqual([]);
    relay.destroy();
    expect((await waiting).status).toBe(200);
  });

  test('a wait ends in a 503 that blames no member', async () => {
    const handle = (_, response) => response.write('more to come');
    const flags = { responseTimeout: 1 };
    const { origin, daemon } = await setUp({ maxConnections: 1 }, { flags, handle });
    await open(daemon, origin.url);
    const answers = await Promise.all(range(3).map(() => request(daemon, urlOn(origin, 'next'))));
    const text = expect.stringContaining('came free within 1 s; its maxConnections is 1');
    expect(answers).toMatchObject(Array(3).fill({ status: 503, text }));
    expect((await daemon.client.proxies()).proxies).toMatchObject([{ failures: 0 }]);
  });

  test('no socket is opened for a client that has left, or has been served', async () => {
    const { origin, vendor, daemon, hold, untilAttempts } = await setUp({ maxConnections: 1 });
    const { release } = await hold();
    const over = await openTunnel(daemon, urlOn(origin, 'left'));
    request(daemon, urlOn(origin, 'left'), { over }).catch(() => {});
    const served = request(daemon, origin.url);
    await untilAttempts(3);
    over.destroy();
    await expect.poll(async () => (await daemon.client.traffic()).length).toBe(1);
    await release();
    await served;
    await request(daemon, urlOn(origin, 'last'));
    expect([vendor.admitted, origin.requests.length]).toEqual([2, 3]);
  });

  test('a host that is never idle does not keep another out', async () => {
    const handle = (_, response) => setTimeout(() => response.end(), 10);
    const { origin, daemon } = await setUp({ maxConnections: 1 }, { handle });
    const over = await openHttp2(daemon, origin.url);
    let isDone = false;
    const work = async () => {
      while (!isDone) await request(daemon, origin.url, { over, version: 2 });
    };
    const busy = Promise.all(range(4).map(work));
    await expect.poll(() => origin.requests.length).toBeGreaterThan(4);
    expect((await request(daemon, urlOn(origin, 'other'))).status).toBe(200);
    isDone = true;
    await busy;
  });

  test.each([
    [500_000, 200, 0],
    [8_000_000, 403, 8_000_000],
  ])('a further try does not wait for good behind a refusal of %i bytes', async (size, ...end) => {
    let refusals = 1;
    const handle = ({ url }, response) =>
      url === '/hard' && refusals-- > 0
        ? response.writeHead(403).end(Buffer.alloc(size))
        : response.end();
    const { origin, daemon } = await setUp({ maxConnections: 1, tries: 2 }, { handle });
    const headers = { 'Sec-Fetch-Dest': 'document', Referer: origin.url };
    await request(daemon, origin.url, { headers, user: 'ann:x' });
    const { status, body } = await request(daemon, `${origin.url}/hard`, {
      headers,
      user: 'ann:x',
    });
    expect([status, body.length]).toEqual(end);
  });
});

describe.each(['plain', 'tls', 'h2'])('maxResponseBytes (%s)', (site) => {
  const LIMIT = 100_000;

  async function setUp() {
    const origin = await startOrigin(site, ({ url }, response) => {
      const [, form, size] = url.split('/');
      if (form === 'declared') response.setHeader('Content-Length', size);
      response.write(Buffer.alloc(Number(size)));
      response.end();
    });
    const [capped, dear] = [await startEndProxy(), await startEndProxy()];
    const hops = [{ proxyUrl: capped.url, maxResponseBytes: LIMIT }, { proxyUrl: dear.url }];
    const daemon = await startDaemon({ chain: { hops, backoffOnConnectError: true } });
    return { origin, dear, daemon };
  }

  test('lets the limit itself through, and a HEAD of more', async () => {
    const { origin, daemon } = await setUp();
    for (const form of ['declared', 'streamed'])
      expect((await request(daemon, `${origin.url}/${form}/${LIMIT}`)).body).toHaveLength(LIMIT);
    const head = await request(daemon, `${origin.url}/declared/${LIMIT + 1}`, { method: 'HEAD' });
    expect(head.status).toBe(200);
  });

  test('answers 502 to one that declares more, and does not back off', async () => {
    const { origin, dear, daemon } = await setUp();
    expect(await request(daemon, `${origin.url}/declared/${LIMIT + 1}`)).toMatchObject({
      status: 502,
      text: expect.stringContaining(
        '100001 bytes, more than the maxResponseBytes of hop-1, 100000',
      ),
    });
    expect(dear.asked).toEqual([]);
    expect((await daemon.client.proxies()).proxies[0].failures).toBe(0);
  });

  test('cuts one that turns out longer, says why, and counts its bytes', async () => {
    const { origin, dear, daemon } = await setUp();
    const { stream } = await open(daemon, `${origin.url}/streamed/${10 * LIMIT}`);
    let received = 0;
    stream.on('data', ({ length }) => (received += length));
    await new Promise((resolve) => stream.on('close', resolve));
    expect([received, stream.complete, dear.asked]).toEqual([LIMIT, false, []]);
    const [{ attempts }] = await daemon.client.traffic();
    expect(attempts).toMatchObject([{ error: expect.stringContaining('maxResponseBytes') }]);
    expect(daemon.logs).toContainEqual(expect.objectContaining({ msg: attempts[0].error }));
    await expect.poll(async () => (await daemon.client.stats()).spent.bytes).toBeGreaterThan(LIMIT);
  });
});

test('maxResponseBytes leaves WebSockets and tunnels alone', async () => {
  const origin = await startOrigin('tls', (_, response) => response.end(Buffer.alloc(5_000)));
  origin.server.on('upgrade', (_, socket) => {
    const head = 'HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
    socket.write(`${head}${'x'.repeat(5_000)}.`);
  });
  const hops = [{ proxyUrl: (await startEndProxy()).url, maxResponseBytes: 100 }];
  const daemon = await startDaemon({ chain: { hops }, tunnel: [{ hosts: ['localhost'] }] });
  const over = await openTunnel(daemon, origin.url, { ca: testPki().ca.cert });
  expect((await request(daemon, origin.url, { over })).body).toHaveLength(5_000);
  const upgrade = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
  const socket = await openTunnel(daemon, urlOn(origin, 'ws'));
  expect(await converse(socket, upgrade, /x\./)).toMatch(/\nx{5000}\.$/);
});
