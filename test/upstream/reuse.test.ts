import { constants, createSecureServer } from 'node:http2';
import { describe, expect, test } from 'vitest';
import { LIMITS } from '../../src/common/limits.js';
import { openHttp2, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { serve, startOrigin, startRawOrigin } from '../support/origins.js';
import { testPki } from '../support/pki.js';

const times = (count: number, run) => Promise.all(Array.from({ length: count }, (_, n) => run(n)));

test('a burst to an HTTP/2 origin takes one connection, with no probe before it', async () => {
  const [origin, proxy] = [await startOrigin('h2'), await startEndProxy()];
  const daemon = await startDaemon(chainOf([proxy]));
  const over = await openHttp2(daemon, origin.url);
  const responses = await times(90, () => request(daemon, origin.url, { version: 2, over }));
  expect([responses.every(({ status }) => status === 200), proxy.asked.length]).toEqual([true, 1]);
});

test.each([
  ['tls', {}],
  ['h2', { settings: { maxConcurrentStreams: 4 } }],
])('long polls to a %s origin do not hold up other requests', async (kind, options) => {
  const held = [];
  const origin = await startOrigin(
    kind,
    ({ url }, response) => {
      if (url === '/page') return response.end();
      if (held.push(response) === 20) for (const one of held) one.end('all here');
    },
    options,
  );
  const daemon = await startDaemon();
  const over = await openHttp2(daemon, origin.url);
  await request(daemon, `${origin.url}/page`, { version: 2, over });
  const responses = await times(20, () => request(daemon, origin.url, { version: 2, over }));
  expect(responses.map(({ text }) => text)).toEqual(Array(20).fill('all here'));
});

describe('an idle connection that closes as it is reused', () => {
  async function secondRequest(method: string) {
    const used = new Set();
    const origin = await startRawOrigin((socket, text) => {
      if (!text.includes('HTTP')) return;
      if (used.has(socket)) return socket.destroy();
      used.add(socket);
      socket.write('HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n');
    });
    const daemon = await startDaemon(chainOf([null, await startEndProxy()]));
    await request(daemon, origin.url);
    await request(daemon, origin.url, { method, body: 'body' });
    return (await daemon.client.traffic())[0];
  }

  test.each(['GET', 'PUT'])(
    'is retried on the same hop for %s, with no backoff',
    async (method) => {
      expect(await secondRequest(method)).toMatchObject({
        status: 200,
        attempts: [{ route: 'direct' }],
      });
    },
  );

  test('is not retried for POST, as the origin may have acted', async () => {
    expect(await secondRequest('POST')).toMatchObject({
      status: 502,
      attempts: [{ route: 'direct' }],
    });
  });
});

test.each([
  ['REFUSED_STREAM', (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM)],
  ['GOAWAY', (stream) => stream.session.goaway(constants.NGHTTP2_NO_ERROR, stream.id - 2)],
])('after %s, even a POST is retried on the same hop', async (_, refuse) => {
  let streams = 0;
  const server = createSecureServer(testPki().server).on('stream', (stream) => {
    stream.on('error', () => {});
    if (++streams === 2) return refuse(stream);
    stream.respond();
    stream.pipe(stream);
  });
  const url = `https://localhost:${(await serve(server)).port}`;
  const daemon = await startDaemon(chainOf([null, await startEndProxy()]));
  for (const body of ['first', 'second']) {
    expect((await request(daemon, url, { method: 'POST', body })).text).toBe(body);
  }
  expect([streams, (await daemon.client.stats()).backoffs]).toEqual([3, 0]);
});

test.each([
  ['allows few streams', { settings: { maxConcurrentStreams: 10 } }, Infinity],
  ['ends each connection after 20 requests', {}, 20],
])('a burst gets through an HTTP/2 origin that %s', async (_, options, maxRequests) => {
  const server = createSecureServer({ ...testPki().server, ...options }).on('stream', (stream) => {
    const lastId = 2 * maxRequests - 1;
    stream.on('error', () => {});
    // A reset from within this event would flush the GOAWAY, and free a stream that Node still reads.
    if (stream.id > lastId)
      return setImmediate(() => stream.close(constants.NGHTTP2_REFUSED_STREAM));
    if (stream.id === lastId) stream.session.goaway(constants.NGHTTP2_NO_ERROR, lastId);
    setTimeout(() => stream.destroyed || stream.respond({}, { endStream: true }), 20);
  });
  const url = `https://localhost:${(await serve(server)).port}`;
  const daemon = await startDaemon();
  const over = await openHttp2(daemon, url);
  const responses = await times(150, () => request(daemon, url, { version: 2, over }));
  expect(responses.filter(({ status }) => status !== 200).map(({ text }) => text)).toEqual([]);
});

test('an origin that requires HTTP/1.1 for a request gets it', async () => {
  const origin = await startOrigin('h2', ({ stream, httpVersion }, response) => {
    if (stream) stream.close(constants.NGHTTP2_HTTP_1_1_REQUIRED);
    else response.end(httpVersion);
  });
  expect((await request(await startDaemon(), origin.url, { method: 'POST' })).text).toBe('1.1');
});

test('TLS is resumed within a route and a session, and never across them', async () => {
  const origin = await startOrigin('tls', ({ socket }, response) => {
    response.writeHead(200, { Connection: 'close' }).end(String(socket.isSessionReused()));
  });
  const rules = {
    passthrough: [{ resourceTypes: ['image'] }],
    chain: { hops: [{ proxyUrl: (await startEndProxy()).url, rotate: 'never' }] },
  };
  const daemon = await startDaemon(rules);
  const visitors = [
    {},
    { 'Resource-Type': 'image' },
    { 'Shunpike-Session': 'a' },
    { 'Shunpike-Session': 'b' },
  ];
  for (const isResumed of ['false', 'true']) {
    for (const headers of visitors)
      expect((await request(daemon, origin.url, { headers })).text).toBe(isResumed);
  }
});

test('2,000 hosts leave a bounded number of connections open', async () => {
  const origin = await startOrigin('plain');
  const daemon = await startDaemon({}, { logLevel: 'info' });
  await times(10, async (worker) => {
    for (let host = worker; host < 2_000; host += 10) {
      const url = `http://h${host}.site.localhost:${origin.port}`;
      const over = await openTunnel(daemon, url);
      await request(daemon, url, { over });
      over.destroy();
    }
  });
  expect(origin.connections).toBe(2_000);
  await expect.poll(() => origin.open.size).toBeLessThanOrEqual(LIMITS.idleUpstreamConnections);
  await expect
    .poll(async () => Object.keys((await daemon.client.stats()).hosts).length)
    .toBeLessThan(800);
  const { hosts } = await daemon.client.stats();
  expect(Object.values(hosts).reduce((sum, { requests }) => sum + requests, 0)).toBe(2_000);
});
