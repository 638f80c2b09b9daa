import { randomBytes } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { Cache } from '../../src/cache/cache.js';
import { tempDir } from '../support/cleanup.js';
import { converse, dialProxy, openHttp2, openTunnel, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';
import { cachedSite, counting, FRESH, LONG_AGO, statusOf } from './site.js';

test('when off, the next handler is called at once and its promise is returned', async () => {
  const cache = await Cache.open(tempDir(), { memoryBytes: 1, diskBytes: 1, entryBytes: 1 }, null);
  const reply = Promise.resolve();
  const context = { rules: { document: { cache: { mode: 'off' } } } };
  expect(cache.around(vi.fn(() => reply))({}, context)).toBe(reply);
});

test('a hit shows in Cache-Status, the statistics and the traffic', async () => {
  const { get, daemon } = await cachedSite(counting());
  expect(statusOf(await get())).toBe('fwd=miss; stored');
  expect(statusOf(await get())).toBe('hit');
  expect((await daemon.api('GET', '/api/stats')).json.cache).toEqual({ hits: 1, bytes: 1 });
  expect((await daemon.api('GET', '/api/traffic')).text).toContain('"servedBy":"cache"');
});

test('a hit has the bytes of the head and the body that the origin sent, and its Age', async () => {
  const date = new Date(Date.now() - 100_000).toUTCString();
  const head =
    `HTTP/1.1 200 Quite Fine\r\nx-b: 1\r\nDATE: ${date}\r\nX-A: caf\xe9\r\nx-b: 2\r\n` +
    'cache-CONTROL: Max-Age=600\r\nContent-Length: 3\r\n';
  const origin = await startRawOrigin((socket) => socket.write(`${head}\r\n\xff\0z`, 'latin1'));
  const daemon = await startDaemon({ cache: { mode: 'standard' } });
  const ask = () =>
    converse(dialProxy(daemon), `GET ${origin.url}/ HTTP/1.1\r\nHost: a\r\n\r\n`, /z$/);
  await ask();
  expect((await ask()).replace(/Age: (99|1\d\d)\r/, 'Age: N\r')).toBe(
    `${head}Age: N\r\n\r\n\xff\0z`,
  );
  expect(origin.received).toHaveLength(1);
});

describe.each([1, 2])('an HTTP/%i client', (version) => {
  test.each(['tls', 'h2'])('hits right after the last byte from a %s origin', async (kind) => {
    const body = randomBytes(700_000);
    const { origin, daemon, get } = await cachedSite(
      ({ url }, response) => {
        const length = url.endsWith('sized') ? { 'Content-Length': body.length } : {};
        response.writeHead(200, { ...FRESH, ...length }).end(body);
      },
      { kind },
    );
    const over = await (version === 2 ? openHttp2 : openTunnel)(daemon, origin.url);
    for (const path of ['/sized', '/chunked']) {
      const answers = [await get(path, { version, over }), await get(path, { version, over })];
      expect(answers.map(statusOf)).toEqual(['fwd=miss; stored', 'hit']);
      expect(answers.map((answer) => answer.body.equals(body))).toEqual([true, true]);
    }
  });
});

test.each([
  [true, 200, { 'Cache-Control': 'max-age=600, must-revalidate' }],
  [true, 200, { 'Cache-Control': 'S-MAXAGE="600", proxy-revalidate' }],
  [true, 200, { 'Cache-Control': 'x="a, no-store", max-age=600' }],
  [true, 200, { Expires: 'Fri, 01 Jan 2100 00:00:00 GMT' }],
  [true, 200, { 'Last-Modified': LONG_AGO }],
  [true, 301, FRESH],
  [true, 400, FRESH],
  [false, 200, {}],
  [false, 200, { 'Last-Modified': LONG_AGO, Age: '90000' }],
  [false, 200, { 'Cache-Control': 'max-age=600, No-Store' }],
  [false, 200, { 'Cache-Control': 'max-age=600, PRIVATE' }],
  [false, 200, { 'Cache-Control': 'max-age=600, no-cache' }],
  [false, 200, { Expires: '3600' }],
  [false, 200, { ...FRESH, Age: '601' }],
  [false, 200, { ...FRESH, Date: LONG_AGO }],
  [false, 200, { ...FRESH, Vary: 'Accept, *' }],
  [false, 400, { 'Last-Modified': LONG_AGO }],
])('reuse is %s for %i with %j', async (isReused, status, headers) => {
  const { textOf } = await cachedSite(counting(headers, status));
  expect([await textOf(), await textOf()]).toEqual(['1', isReused ? '1' : '2']);
});

test.each([
  [{ 'Cache-Control': 'No-Cache' }, '2'],
  [{ 'Cache-Control': 'no-store' }, '2'],
  [{ 'Cache-Control': 'max-age=10' }, '2'],
  [{ 'Cache-Control': 'min-fresh=590' }, '2'],
  [{ Pragma: 'no-cache' }, '2'],
  [{ 'If-Match': '"a"' }, '2'],
  [{ Accept: 'text/event-stream' }, '2'],
  [{ 'Cache-Control': 'only-if-cached' }, '1'],
])('a request with %j gets response %s', async (headers, expected) => {
  const { textOf } = await cachedSite(counting({ ...FRESH, Age: '30' }));
  await textOf();
  expect(await textOf(headers)).toBe(expected);
});

test.each([
  ['max-age=1', '1'],
  ['max-age=1, must-revalidate', '2'],
  ['s-maxage=1', '2'],
])('max-stale against a stale %s gets response %s', async (directives, expected) => {
  const { textOf } = await cachedSite(
    counting({ 'Cache-Control': directives, Age: 9, ETag: '"a"' }),
  );
  await textOf();
  expect(await textOf({ 'Cache-Control': 'max-stale' })).toBe(expected);
});

test('only-if-cached fetches nothing', async () => {
  const { get, origin } = await cachedSite(counting());
  expect((await get('/', { headers: { 'Cache-Control': 'only-if-cached' } })).status).toBe(504);
  expect(origin.requests).toEqual([]);
});

test('Vary keeps variants side by side, up to a bound', async () => {
  const { textOf } = await cachedSite(counting({ ...FRESH, Vary: 'x-Flavour' }));
  const flavour = (value) => textOf({ 'X-Flavour': value });
  const texts = [await flavour('a'), await textOf(), await flavour(''), await flavour('a')];
  expect(texts).toEqual(['1', '2', '3', '1']);
  for (let more = 0; more < 30; more++) await flavour(String(more));
  expect([await textOf(), await flavour('a')]).toEqual(['2', '34']);
});

test('the key has the dialled target, the Host header and the query', async () => {
  const handle = counting();
  const { daemon, get, textOf } = await cachedSite(handle);
  const other = await startOrigin('plain', handle);
  const headers = { Host: 'shop.test' };
  expect([await textOf(headers), await textOf(), await textOf(headers)]).toEqual(['1', '2', '1']);
  expect((await request(daemon, other.url, { headers })).text).toBe('3');
  expect((await get('/?a', { headers })).text).toBe('4');
});

test('HEAD is answered from a GET, and never stands in for one', async () => {
  const { get } = await cachedSite(counting({ ...FRESH, 'Content-Length': 1 }));
  await get('/', { method: 'HEAD' });
  expect((await get()).text).toBe('2');
  const head = await get('/', { method: 'HEAD' });
  expect([statusOf(head), head.headers['content-length'], head.text]).toEqual(['hit', '1', '']);
});
