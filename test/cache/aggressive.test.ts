import { randomBytes } from 'node:crypto';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { open } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { cachedSite, counting, FRESH, statusOf } from './site.js';

const FORBIDDING = { 'Cache-Control': 'no-store, private', Vary: '*' };

describe.each(['aggressive-get', 'aggressive'])('the mode %s', (mode) => {
  test('stores a success whatever either side says', async () => {
    const { textOf } = await cachedSite(counting(FORBIDDING), { mode });
    await textOf({ 'Cache-Control': 'no-store' });
    expect(await textOf({ 'Cache-Control': 'no-cache' })).toBe('1');
  });

  test('keeps sessions apart, and lets the cookies of one change', async () => {
    const { textOf } = await cachedSite(counting(), { mode });
    const as = (user, Cookie) => textOf({ Cookie }, { user: `${user}:` });
    const texts = [await as('s', 'a=1'), await as('t', 'a=1'), await as('s', 'a=2')];
    expect([...texts, await textOf()]).toEqual(['1', '2', '1', '3']);
  });

  test.each([302, 404])('does not store a %i', async (status) => {
    const { textOf } = await cachedSite(counting(FRESH, status), { mode });
    expect([await textOf(), await textOf()]).toEqual(['1', '2']);
  });

  test('does not give a CORS request what was fetched with no Origin', async () => {
    const { textOf } = await cachedSite(counting({}), { mode });
    expect([await textOf(), await textOf({ Origin: 'https://a.test' })]).toEqual(['1', '2']);
  });

  test('leaves nothing for the standard mode', async () => {
    const { textOf, daemon } = await cachedSite(counting(), { mode });
    await textOf();
    await daemon.client.setCache('standard');
    expect(await textOf()).toBe('2');
  });
});

test('aggressive-get passes every POST on', async () => {
  const { textOf } = await cachedSite(counting(), { mode: 'aggressive-get' });
  const post = () => textOf({}, { method: 'POST', body: 'a' });
  expect([await post(), await post()]).toEqual(['1', '2']);
});

test('aggressive keys on the method and the body, however it is framed', async () => {
  const { textOf, origin } = await cachedSite(counting({}), { mode: 'aggressive' });
  const send = (method, body) => textOf({}, { method, body });
  const texts = [await send('POST', 'ab'), await send('POST', 'b'), await send('PUT', 'ab')];
  expect([...texts, await textOf()]).toEqual(['1', '2', '3', '4']);
  expect(await send('POST', Readable.from(['a', 'b']))).toBe('1');
  expect(origin.requests.map(({ body }) => String(body))).toEqual(['ab', 'b', 'ab', '']);
});

test('an upload too large to be a key reaches the origin whole', async () => {
  const { get, origin } = await cachedSite(counting({}), { mode: 'aggressive' });
  const body = randomBytes(9_000_000);
  expect(statusOf(await get('/', { method: 'POST', body }))).toBe('fwd=bypass');
  expect(origin.requests[0].body.equals(body)).toBe(true);
});

test('an upload that waits for the response is passed on in the end', async () => {
  const echo = (request, response) => request.pipe(response);
  const origin = await startOrigin('plain', echo, { streaming: true });
  const daemon = await startDaemon({ cache: { mode: 'aggressive' } });
  const body = new PassThrough();
  body.write('first');
  const { stream } = await open(daemon, origin.url, { method: 'POST', body });
  const rest = randomBytes(9_000_000);
  body.end(rest);
  const echoed = Buffer.concat(await stream.toArray());
  expect(echoed.equals(Buffer.concat([Buffer.from('first'), rest]))).toBe(true);
});
