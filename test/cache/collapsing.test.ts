import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { dialProxy, open } from '../support/clients.js';
import { cachedSite, FRESH, holding, LONG_AGO, statusOf, watchWaiters } from './site.js';

/** A first request that has reached the origin, and others that are waiting for it. */
async function crowd(others = [{}, {}, {}], firstHeaders = {}, flags = {}) {
  const { held, handle } = holding();
  const site = await cachedSite(handle, flags);
  const waiters = watchWaiters();
  const first = open(site.daemon, `${site.origin.url}/`, { headers: firstHeaders });
  const fetches = (count) => expect.poll(() => held.length).toBe(count);
  await fetches(1);
  const rest = Promise.all(others.map((headers) => site.get('/', { headers })));
  await expect.poll(waiters.count).toBe(others.length);

  /** All must be at the origin together before any is answered. */
  const expectSideBySide = async () => {
    await fetches(1 + others.length);
    for (const response of held.slice(1)) response.end('own');
    expect((await rest).map(({ text }) => text)).toEqual(others.map(() => 'own'));
  };
  return { ...site, held, waiters, first, rest, fetches, expectSideBySide };
}

test.each([{}, { mode: 'aggressive' }, { cacheMemory: 0 }])(
  'one fetch serves all, streams to the first and gives it alone the cookie, with %j',
  async (flags) => {
    const { held, first, rest } = await crowd(Array(20).fill({}), {}, flags);
    held[0].writeHead(200, { ...FRESH, 'Set-Cookie': 'a=1' }).write('early');
    const { stream, headers } = await first;
    expect([String(await once(stream, 'data')), headers['set-cookie']]).toEqual(['early', ['a=1']]);
    held[0].end(' late');
    for (const answer of await rest) {
      expect([answer.text, statusOf(answer)]).toEqual(['early late', 'fwd=miss; collapsed']);
      expect(answer.headers).not.toHaveProperty('set-cookie');
    }
    expect(held).toHaveLength(1);
  },
);

test.each([
  ['private', { 'Cache-Control': 'private' }, {}],
  ['in need of validation', { 'Cache-Control': 'no-cache', ETag: '"a"' }, {}],
  ['another variant', { ...FRESH, Vary: 'X-A' }, { 'X-A': '1' }],
  ["another jar's", { 'Last-Modified': LONG_AGO }, { Cookie: 'a=1' }],
])('the others go ahead at the head of a response that is %s', async (_, headers, asked) => {
  const { held, waiters, first, expectSideBySide } = await crowd(undefined, asked);
  held[0].writeHead(200, headers).write('unfinished');
  await first;
  expect(waiters.released()).toBe(3);
  await expectSideBySide();
});

test('the others go ahead when the first client leaves', async () => {
  const { held, first, expectSideBySide } = await crowd();
  held[0].writeHead(200, FRESH).write('part');
  (await first).hangUp();
  await once(held[0], 'close');
  await expectSideBySide();
});

test('the others go ahead when the first fetch fails', async () => {
  const { held, first, expectSideBySide } = await crowd();
  held[0].destroy();
  expect((await first).status).toBe(502);
  await expectSideBySide();
});

test('the wait behind a long poll ends, and is not repeated', async () => {
  const { held, get, waiters, first, fetches, expectSideBySide } = await crowd();
  first.catch(() => {});
  await expectSideBySide();
  const later = Promise.all([get(), get()]);
  await fetches(6);
  for (const response of held.slice(4)) response.end();
  await later;
  expect(waiters.count()).toBe(3);
});

test('the wait behind a stream that never ends is bounded', async () => {
  const { held, expectSideBySide } = await crowd();
  held[0].writeHead(200, FRESH);
  const ticking = setInterval(() => held[0].write('tick'), 50);
  await expectSideBySide().finally(() => clearInterval(ticking));
});

test('a first client that does not read holds nobody up', async () => {
  const body = randomBytes(15_000_000);
  const { daemon, origin, get } = await cachedSite((request, response) => {
    response.writeHead(200, { ...FRESH, 'Content-Length': body.length }).end(body);
  });
  const stalled = await open(daemon, `${origin.url}/`);
  expect((await get()).body.equals(body)).toBe(true);
  expect(origin.requests).toHaveLength(1);
  expect(Buffer.concat(await stalled.stream.toArray()).equals(body)).toBe(true);
});

test('a waiter whose client leaves stops waiting, and fetches nothing', async () => {
  const { daemon, origin, held, waiters, first } = await crowd([]);
  const socket = dialProxy(daemon);
  socket.write(`GET ${origin.url}/ HTTP/1.1\r\nHost: localhost:${origin.port}\r\n\r\n`);
  await expect.poll(waiters.count).toBe(1);
  socket.resetAndDestroy();
  await expect.poll(() => daemon.logs.some(({ status }) => status === 499)).toBe(true);
  held[0].end();
  await first;
  expect(held).toHaveLength(1);
});

test('a URL known to be uncacheable makes nobody wait, until it proves cacheable', async () => {
  const { held, get, waiters, first, fetches } = await crowd([]);
  held[0].writeHead(200, { 'Cache-Control': 'no-store' }).end();
  await first;
  const together = Promise.all([get(), get(), get()]);
  await fetches(4);
  expect(waiters.count()).toBe(0);
  for (const response of held.slice(1)) response.writeHead(200, FRESH).end();
  await together;
  expect(statusOf(await get())).toBe('hit');
});
