import { expect, test } from 'vitest';
import { cachedSite, counting, FRESH, LONG_AGO, statusOf } from './site.js';

const STALE = { 'Cache-Control': 'max-age=0', ETag: '"v1"', 'X-Kept': 'k', 'X-Changed': 'old' };

function answering304With(headers) {
  return (request, response) => {
    if (request.headers['if-none-match'] === '"v1"') response.writeHead(304, headers).end();
    else response.writeHead(200, { ...STALE, 'Content-Length': 4 }).end('body');
  };
}

test('a 304 renews the entry and its fields, and its cookie reaches one client', async () => {
  const updates = { ...FRESH, 'X-Changed': 'new', 'X-Added': 'a', 'Content-Length': 0 };
  const { get, origin } = await cachedSite(answering304With({ ...updates, 'Set-Cookie': 'a=1' }));
  await get();
  const [renewed, later] = [await get(), await get()];
  expect([renewed, later].map(statusOf)).toEqual(['fwd=stale; fwd-status=304', 'hit']);
  for (const { status, text, headers } of [renewed, later]) {
    expect([status, text]).toEqual([200, 'body']);
    expect(headers).toMatchObject({ 'x-kept': 'k', 'x-changed': 'new', 'x-added': 'a' });
  }
  expect([renewed.headers['set-cookie'], later.headers['set-cookie']]).toEqual([
    ['a=1'],
    undefined,
  ]);
  expect(origin.requests).toHaveLength(2);
});

test('a 304 that says private removes the entry', async () => {
  const { get } = await cachedSite(answering304With({ 'Cache-Control': 'private, max-age=600' }));
  await get();
  expect((await get()).text).toBe('body');
  expect(statusOf(await get())).toBe('fwd=miss; stored');
});

test("revalidation asks about the stored version, not the client's", async () => {
  const { get, origin } = await cachedSite(answering304With({}));
  await get();
  const older = await get('/', { headers: { 'If-None-Match': '"v0"' } });
  expect([older.status, older.text]).toEqual([200, 'body']);
  expect(origin.requests[1].headers['if-none-match']).toBe('"v1"');
  expect((await get('/', { headers: { 'If-None-Match': '"v1"' } })).status).toBe(304);
});

test('a newer response that may not be stored still ends the old one; a 503 does not', async () => {
  const script = [[200, FRESH], [503], [200, { 'Cache-Control': 'no-store' }], [200, FRESH]];
  const { textOf } = await cachedSite((request, response) => {
    response.writeHead(...script.shift()).end(`${script.length} left`);
  });
  const reload = () => textOf({ 'Cache-Control': 'no-cache' });
  const texts = [await textOf(), await reload(), await textOf(), await reload(), await textOf()];
  expect(texts).toEqual(['3 left', '2 left', '3 left', '1 left', '0 left']);
});

test('a stale entry is not served when the origin is away', async () => {
  const { get, origin } = await cachedSite(counting(STALE));
  await get();
  origin.close();
  expect((await get()).status).toBe(502);
});

test.each([
  [{ 'If-None-Match': '"x", W/"v1"' }, 304, ''],
  [{ 'If-None-Match': '*' }, 304, ''],
  [{ 'If-Modified-Since': LONG_AGO }, 304, ''],
  [{ 'If-Modified-Since': 'Tue, 31 Dec 2019 00:00:00 GMT' }, 200, '0123456789'],
  [{ 'If-None-Match': '"x"', 'If-Modified-Since': LONG_AGO }, 200, '0123456789'],
  [{ Range: 'bytes=2-4' }, 206, '234', 'bytes 2-4/10'],
  [{ Range: 'bytes=-2', 'If-Range': '"v1"' }, 206, '89', 'bytes 8-9/10'],
  [{ Range: 'bytes=7-99' }, 206, '789', 'bytes 7-9/10'],
  [{ Range: 'bytes=2-4', 'If-Range': '"v0"' }, 200, '0123456789'],
])('%j is answered %i from the entry', async (headers, status, text, range = undefined) => {
  const { get } = await cachedSite((request, response) => {
    response.writeHead(200, { ...FRESH, ETag: '"v1"', 'Last-Modified': LONG_AGO });
    response.end('0123456789');
  });
  await get();
  const answer = await get('/', { headers });
  expect([statusOf(answer), answer.status, answer.text]).toEqual(['hit', status, text]);
  expect(answer.headers['content-range']).toBe(range);
});

test.each(['bytes=0-0,2-3', 'bytes=50-'])('%s is left to the origin', async (range) => {
  const { get, origin } = await cachedSite(counting({ ...FRESH, ETag: '"v1"' }));
  await get();
  expect(statusOf(await get('/', { headers: { Range: range } }))).toMatch(/^fwd=request/);
  expect(origin.requests[1].headers.range).toBe(range);
});
