import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { cachedSite, counting, filesIn, FRESH, holding, statusOf } from './site.js';

/** GETs count up; other methods get the status and headers given. */
function changing(status, headers = {}) {
  const read = counting({ ...FRESH, Vary: 'X-A' });
  return (request, response) =>
    request.method === 'GET' ? read(request, response) : response.writeHead(status, headers).end();
}

test.each([
  ['standard', 'POST', 200, ['3', '4']],
  ['standard', 'DELETE', 303, ['3', '4']],
  ['standard', 'PUT', 400, ['1', '2']],
  ['standard', 'OPTIONS', 200, ['1', '2']],
  ['aggressive-get', 'POST', 200, ['3', '4']],
])('in %s, after a %s answered %i, the variants are %j', async (mode, method, status, after) => {
  const { get, textOf } = await cachedSite(changing(status), { mode });
  const both = async () => [await textOf(), await textOf({ 'X-A': '1' })];
  await both();
  await get('/', { method });
  expect(await both()).toEqual(after);
});

test.each([
  [{ Location: '../#top' }, '2'],
  [{ 'Content-Location': '/' }, '2'],
  [{ Location: 'http://other.test/' }, '1'],
  [{ Location: 'http://[' }, '1'],
])('after a POST answered with %j, the response is %s', async (headers, expected) => {
  const { get, textOf } = await cachedSite(changing(201, headers));
  await textOf();
  expect((await get('/a/form', { method: 'POST' })).status).toBe(201);
  expect(await textOf()).toBe(expected);
});

const ENDINGS = {
  'a POST': ({ get }) => get('/', { method: 'POST' }),
  'DELETE /api/cache': ({ daemon }) => daemon.client.clearCache(),
};

test.each(Object.keys(ENDINGS))('the file is gone when %s is answered', async (name) => {
  const dataDir = tempDir();
  const site = await cachedSite(changing(200), { dataDir });
  await site.get();
  await expect.poll(() => filesIn(dataDir)).toHaveLength(1);
  await ENDINGS[name](site);
  expect(filesIn(dataDir)).toEqual([]);
  expect(await site.textOf()).toBe('2');
});

test.each(Object.keys(ENDINGS).flatMap((name) => [200, 304].map((status) => [name, status])))(
  'what %s overtakes is not stored, though it is a %i',
  async (name, status) => {
    const { held, handle } = holding();
    const site = await cachedSite((request, response) => {
      if (request.headers['x-slow']) handle(request, response);
      else response.writeHead(200, { 'Cache-Control': 'no-cache', ETag: '"a"' }).end('body');
    });
    await site.get();
    const slow = site.get('/', { headers: { 'X-Slow': '1' } });
    await expect.poll(() => held.length).toBe(1);
    await ENDINGS[name](site);
    held[0].writeHead(status, FRESH).end('body');
    expect((await slow).text).toBe('body');
    expect(statusOf(await site.get())).toBe('fwd=miss; stored');
  },
);
