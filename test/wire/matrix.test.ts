import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { dialProxy, open, openHttp2, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

const MATRIX = [1, 2].flatMap((version) =>
  ['plain', 'tls', 'h2'].flatMap((kind) =>
    ['direct', 'http', 'https', 'socks5'].map((route) => ({ version, kind, route })),
  ),
);

const LARGE = randomBytes(3_000_000);

function site(request, response, { body }) {
  if (request.url === '/echo') return response.end(body);
  if (request.url === '/range') {
    response.writeHead(206, { 'Content-Range': `bytes 10-19/${LARGE.length}` });
    return response.end(LARGE.subarray(10, 20));
  }
  if (request.url === '/events') {
    return response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('data: 1\n\n');
  }
  response.writeHead(200, { 'Set-Cookie': ['a=1', 'b=2'], 'Content-Length': 5 }).end('hello');
}

describe.each(MATRIX)('HTTP/$version client, $kind origin, $route route', (cell) => {
  test('carries each kind of request, on one upstream connection', async () => {
    const { version, kind, route } = cell;
    const origin = await startOrigin(kind, site);
    const endProxy = route === 'direct' ? null : await startEndProxy(route);
    const daemon = await startDaemon(chainOf([endProxy]));
    // What comes inside a CONNECT, as HTTP/2 always does, goes on in a tunnel.
    const isForwarded = version === 1 && kind === 'plain' && route.startsWith('http');
    const over = isForwarded
      ? dialProxy(daemon)
      : await (version === 2 ? openHttp2 : openTunnel)(daemon, origin.url);
    const to = (path) => ({ version, over, path: isForwarded ? origin.url + path : path });
    const send = (path, options) => request(daemon, origin.url + path, { ...to(path), ...options });

    const page = await send('/', { headers: { 'X-Asked': 'yes' } });
    expect([page.status, page.text, page.headers['set-cookie']]).toEqual([
      200,
      'hello',
      ['a=1', 'b=2'],
    ]);
    expect(origin.requests[0]).toMatchObject({
      headers: { 'x-asked': 'yes' },
      from: endProxy?.from ?? '127.0.0.1',
      httpVersion: kind === 'h2' ? '2.0' : '1.1',
    });

    expect((await send('/', { method: 'HEAD' })).text).toBe('');
    const range = await send('/range', { headers: { Range: 'bytes=10-19' } });
    expect([range.status, range.body]).toEqual([206, LARGE.subarray(10, 20)]);
    for (const body of [LARGE, Readable.from([LARGE.subarray(0, 5), LARGE.subarray(5)])]) {
      expect((await send('/echo', { method: 'POST', body })).body.equals(LARGE)).toBe(true);
    }
    const events = await open(daemon, `${origin.url}/events`, to('/events'));
    expect(String(await once(events.stream, 'data'))).toBe('data: 1\n\n');
    // Beside a tunnel, the end proxy also has spare connections. It forwards plain HTTP as it likes.
    expect((isForwarded ? endProxy : origin).connections).toBe(1);
    if (endProxy && !isForwarded) expect(endProxy.asked).toHaveLength(1);

    events.stream.destroy();
    if (kind !== 'h2') await expect.poll(() => origin.open.size).toBe(0);
  });
});
