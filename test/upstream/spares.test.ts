import { connect, createServer } from 'node:net';
import { describe, expect, test } from 'vitest';
import { openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { serve, startOrigin } from '../support/origins.js';
import { testPki } from '../support/pki.js';

/** An end proxy behind a relay. `links` are the relay's connections; one with `spoil` gives its next bytes to that. */
async function setUp(kind, { hop = {}, flags = {} } = {}) {
  const [origin, proxy] = [await startOrigin('tls'), await startEndProxy(kind)];
  const links = [];
  const relay = await serve(
    createServer((near) => {
      const far = connect(proxy.port, '127.0.0.1').on('error', () => {});
      const link = { near };
      links.push(link);
      far.pipe(near);
      near.on('data', (chunk) => (link.spoil ? link.spoil(near) : far.write(chunk)));
      near.on('close', () => far.destroy());
    }),
  );
  const proxyUrl = `${kind}://me-{session}:pw@127.0.0.1:${relay.port}`;
  const daemon = await startDaemon({ chain: { hops: [{ proxyUrl, ...hop }] } }, flags);
  let sessions = 0;
  const get = async (method = 'GET') =>
    (await request(daemon, origin.url, { method, user: `s${sessions++}:x` })).text;
  /** Nothing shows when the daemon has read a spare's last answer. */
  const untilReady = async (count) => {
    await expect.poll(() => links.length).toBe(count);
    await new Promise((resolve) => setTimeout(resolve, 500));
  };
  return { origin, proxy, relay, links, daemon, get, untilReady };
}

describe.each(['http', 'https', 'socks5'])('spare connections to a %s end proxy', (kind) => {
  test('carry the next tunnels, each with its own login, and open none on a guess', async () => {
    const { origin, proxy, links, get, untilReady } = await setUp(kind);
    expect(links).toEqual([]);
    await get();
    await untilReady(3);
    expect([proxy.asked.length, origin.connections]).toEqual([1, 1]);

    const spareBytes = () => links[1].near.bytesRead + links[2].near.bytesRead;
    const before = spareBytes();
    expect(await get()).toBe('hello 127.0.0.2');
    expect(spareBytes()).toBeGreaterThan(before);
    expect(new Set(proxy.asked.map(({ credentials }) => credentials)).size).toBe(2);
  });

  test.each([
    ['is reset', (socket) => socket.resetAndDestroy()],
    ['closes', (socket) => socket.end()],
    ['stays silent', () => {}],
  ])('are replaced unseen if one %s when it is used', async (_, spoil) => {
    const { origin, links, daemon, get, untilReady } = await setUp(kind, {
      flags: { connectTimeout: 4 },
    });
    await get();
    await untilReady(3);
    for (const link of links) link.spoil = spoil;
    expect([await get('POST'), origin.requests.length]).toEqual(['hello 127.0.0.2', 2]);
    expect((await daemon.client.traffic()).map(({ attempts }) => attempts.length)).toEqual([1, 1]);
    expect((await daemon.client.proxies()).proxies).toMatchObject([{ failures: 0 }]);
  });
});

test('an end proxy that is slow to open every tunnel is asked once for each', async () => {
  const answer = [...Array(80).fill(''), 'HTTP/1.1 200 OK\r\n\r\n'];
  const [origin, proxy] = [await startOrigin('tls'), await startEndProxy('http', { answer })];
  const daemon = await startDaemon(chainOf([proxy]), { connectTimeout: 2.3 });
  for (const user of ['a:x', 'b:x', 'c:x']) await request(daemon, origin.url, { user });
  expect(proxy.asked).toHaveLength(3);
});

test('a 408 from an end proxy that had stopped waiting is no refusal', async () => {
  const { links, get, untilReady } = await setUp('http');
  await get();
  await untilReady(3);
  for (const link of links) link.spoil = (socket) => socket.end('HTTP/1.1 408 Timeout\r\n\r\n');
  expect(await get()).toBe('hello 127.0.0.2');
});

test('they are few, close when traffic stops, and their bytes are counted', async () => {
  const { relay, links, daemon, get, untilReady } = await setUp('socks5');
  for (let n = 0; n < 8; n++) await get();
  await expect.poll(() => relay.open.size).toBe(8 + 4);
  await untilReady(links.length);
  expect(relay.open.size).toBeLessThanOrEqual(8 + 4);
  await expect.poll(() => relay.open.size, { timeout: 20_000 }).toBe(8);
  const billed = links.reduce((sum, { near }) => sum + near.bytesRead + near.bytesWritten, 0);
  await expect.poll(async () => (await daemon.client.stats()).spent.bytes).toBe(billed);
});

test('their bytes are billed to the session that uses them, not the one that opened them', async () => {
  const used = [];
  const intercept = (_, socket) => void used.push(socket);
  const [origin, proxy] = [await startOrigin('tls'), await startEndProxy('http', { intercept })];
  // In a tunnel that is relayed unread, no request comes to claim the bytes.
  const daemon = await startDaemon({ ...chainOf([proxy]), tunnel: [{ hosts: ['localhost'] }] });
  const get = async (user) => {
    const over = await openTunnel(daemon, origin.url, { user, ca: testPki().ca.cert });
    await request(daemon, origin.url, { over });
  };
  await get('a:x');
  await expect.poll(() => proxy.open.size).toBe(3);
  const opened = [...proxy.open];
  await get('b:x');
  expect(opened.includes(used[1])).toBe(true);

  const unbilled = async (name, { bytesRead, bytesWritten }) =>
    bytesRead + bytesWritten - (await daemon.api('GET', `/api/sessions/${name}`)).json.paidBytes;
  await expect
    .poll(() => Promise.all([unbilled('a', used[0]), unbilled('b', used[1])]))
    .toEqual([0, 0]);
});

test.each([{ flags: { spareConnections: 0 } }, { hop: { spareConnections: 0 } }])(
  'there are none with %j',
  async (settings) => {
    const { links, get } = await setUp('http', settings);
    await get();
    await get();
    expect(links).toHaveLength(2);
  },
);
