import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { converse, open, openTunnel } from '../support/clients.js';
import { cachedSite, counting, FRESH, holding, statusOf } from './site.js';

describe.each(['standard', 'aggressive-get', 'aggressive'])('the mode %s never stores', (mode) => {
  test.each([
    [429, {}],
    [503, {}],
    [206, { 'Content-Range': 'bytes 0-0/9' }],
    [304, {}],
    [200, { 'Content-Type': 'text/event-stream' }],
    [200, { 'Content-Type': 'multipart/x-mixed-replace; boundary=a' }],
  ])('a %i with %j', async (status, headers) => {
    const { get, origin } = await cachedSite(counting({ ...FRESH, ...headers }, status), { mode });
    await get();
    await get();
    expect(origin.requests).toHaveLength(2);
  });

  test("a backoff status of the user's own, nor serves one that was stored before", async () => {
    const { textOf, daemon } = await cachedSite(counting(FRESH, 202), { mode });
    expect([await textOf(), await textOf()]).toEqual(['1', '1']);
    await daemon.api('PUT', '/api/chain', { hops: [{ proxyUrl: null, backoffStatuses: [202] }] });
    expect([await textOf(), await textOf()]).toEqual(['2', '3']);
  });

  test.each([{}, { 'Content-Length': 9 }])('a body cut short under %j', async (framing) => {
    const { get, origin } = await cachedSite(
      (request, response) => {
        response.writeHead(200, { ...FRESH, ...framing });
        response.write('part', () => response.socket.end());
      },
      { mode },
    );
    await expect(get()).rejects.toThrow();
    await expect(get()).rejects.toThrow();
    expect(origin.requests).toHaveLength(2);
  });

  test('a body that ends only at a close, as a cut would look the same', async () => {
    const sent = 'HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\n\r\npart';
    const { get, origin } = await cachedSite(({ socket }) => socket.end(sent), { mode });
    expect([(await get()).text, (await get()).text]).toEqual(['part', 'part']);
    expect(origin.requests).toHaveLength(2);
  });
});

test.each([{}, { 'Content-Length': 1_500_000 }])('a body past --cache-entry, %j', async (sized) => {
  const { get, origin } = await cachedSite(
    (request, response) => response.writeHead(200, { ...FRESH, ...sized }).end('x'.repeat(1.5e6)),
    { cacheEntry: 1 },
  );
  expect([(await get()).body.length, (await get()).body.length]).toEqual([1.5e6, 1.5e6]);
  expect(origin.requests).toHaveLength(2);
});

test('a response with trailers keeps them, and is not stored', async () => {
  const { get } = await cachedSite((request, response) => {
    response.writeHead(200, FRESH).write('body');
    response.addTrailers({ 'X-Sum': '1' });
    response.end();
  });
  await get();
  expect((await get()).trailers()).toEqual({ 'x-sum': '1' });
});

test('a client that leaves closes upstream, and the part is not stored', async () => {
  const { held, handle } = holding();
  const { daemon, origin, get } = await cachedSite(handle);
  const opening = open(daemon, origin.url);
  await expect.poll(() => held.length).toBe(1);
  held[0].writeHead(200, FRESH).write('part');
  const first = await opening;
  await once(first.stream, 'data');
  first.hangUp();
  await expect.poll(() => origin.open.size).toBe(0);

  const second = get();
  await expect.poll(() => held.length).toBe(2);
  held[1].end('whole');
  expect((await second).text).toBe('whole');
});

test('an upgrade of a stored URL goes to the origin', async () => {
  const { daemon, origin, get } = await cachedSite(counting(), { mode: 'aggressive' });
  const upgrade = 'Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
  origin.server.on('upgrade', (request, socket) => socket.write(`HTTP/1.1 101 Go\r\n${upgrade}`));
  await get();
  expect(statusOf(await get())).toBe('hit');
  const asked = `GET / HTTP/1.1\r\nHost: localhost:${origin.port}\r\n${upgrade}`;
  expect(await converse(await openTunnel(daemon, origin.url), asked, /\r\n\r\n/)).toMatch(/ 101 /);
});
