import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { openHttp2, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startRawOrigin } from '../support/origins.js';
import { HOME, IMAGE, PAID, setUp, SIGNED_IN } from './support.js';

const answering =
  (status, headers) =>
  (_, response, { from }) =>
    from === HOME ? response.writeHead(status, headers).end(from) : response.end(from);

test('a request goes direct only if it is a static asset, and then with listed fields alone', async () => {
  const SENT = [
    ':method',
    ':authority',
    ':scheme',
    ':path',
    'accept',
    'referer',
    'range',
    'sec-fetch-dest',
  ];
  const ASSET_DESTINATIONS = ['image', 'script', 'style', 'font', 'video'];
  const ASSET_PATHS = ['/a.png', '/a.css?v=1', '/a.WOFF2', '/a.mp4'];
  const requests = fc.record({
    method: fc.constantFrom('GET', 'GET', 'GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'OPTIONS'),
    path: fc.constantFrom(...ASSET_PATHS, '/', '/items.json', '/robots.txt', '/cart.js', '/?a.png'),
    destination: fc.constantFrom(
      ...ASSET_DESTINATIONS,
      undefined,
      undefined,
      'document',
      'iframe',
      'object',
      'embed',
      'empty',
      'report',
      'manifest',
    ),
    tag: fc.constantFrom(
      undefined,
      undefined,
      undefined,
      'other',
      'prefetch',
      'image',
      'ping',
      'beacon',
      'xhr',
    ),
    secrets: fc.dictionary(
      fc.oneof(
        fc.constantFrom('Cookie', 'Authorization', 'Sec-CH-UA-Model'),
        fc.stringMatching(/^x-[a-z]{1,9}$/),
      ),
      fc.constant('secret'),
    ),
    version: fc.constantFrom(1, 2),
  });
  const { origin, get } = await setUp((_, response) => response.end());
  const seen = new Set();

  const holds = async ({ method, path, destination, tag, secrets, version }) => {
    const headers = {
      ...secrets,
      Accept: '*/*',
      Range: 'bytes=0-',
      Referer: 'https://me:secret@shop.test/secret?secret',
      ...(destination && { 'Sec-Fetch-Dest': destination }),
      ...(tag && { 'Resource-Type': tag }),
    };
    await get(path, headers, { method, version });
    const [only, ...others] = origin.requests.splice(0);

    const isTagged = ['image', 'ping', 'beacon', 'xhr'].includes(tag);
    const isUntypedAsset = !destination && ASSET_PATHS.includes(path);
    const isAsset = isTagged
      ? tag === 'image'
      : ASSET_DESTINATIONS.includes(destination) || isUntypedAsset;
    const isFetch = isTagged ? tag === 'xhr' : destination === 'empty';
    const losesLittle = Object.keys(secrets).every((name) => /^(Cookie|Sec-)/.test(name));
    const isFetchedFile = isFetch && method === 'GET' && ASSET_PATHS.includes(path) && losesLittle;
    const isDoubtful = path === '/?a.png' && (isTagged ? tag : destination) === 'image';
    const isCrossSiteScript = path === '/?a.png' && !isTagged && destination === 'script';
    const mayGo = isAsset && ['GET', 'HEAD'].includes(method) && !isDoubtful && !isCrossSiteScript;
    const goesDirect = mayGo || isFetchedFile;
    expect([only.from, others]).toEqual([goesDirect ? HOME : PAID, []]);
    seen.add(only.from);
    if (!goesDirect) return void expect(only.headers.referer).toContain('secret?secret');
    expect(SENT).toEqual(expect.arrayContaining(Object.keys(only.headers)));
    expect(only.headers).toMatchObject({ referer: 'https://shop.test/', range: 'bytes=0-' });
  };
  await fc.assert(fc.asyncProperty(requests, holds), { seed: 6010, numRuns: 200 });
  expect(seen.size).toBe(2);
});

describe('an anonymous answer', () => {
  test.each([
    [200, {}, SIGNED_IN, [HOME]],
    [304, {}, SIGNED_IN, [HOME]],
    [200, { Vary: 'Accept-Encoding' }, SIGNED_IN, [HOME]],
    [404, {}, IMAGE, [HOME]],
    [302, { Location: '/b.png' }, IMAGE, [HOME]],
    [200, { 'Cache-Control': 'private', Vary: 'Cookie' }, IMAGE, [HOME]],
    [404, {}, SIGNED_IN, [HOME, PAID]],
    [302, { Location: '/login' }, SIGNED_IN, [HOME, PAID]],
    [200, { 'Cache-Control': 'max-age=9, Private' }, SIGNED_IN, [HOME, PAID]],
    [200, { 'Cache-Control': 'no-store' }, { ...IMAGE, 'X-Token': 'a' }, [HOME, PAID]],
    [200, { Vary: 'Origin, cookie' }, SIGNED_IN, [HOME, PAID]],
    [200, { Vary: 'Authorization' }, { ...IMAGE, Authorization: 'a' }, [HOME, PAID]],
    [200, { 'Cache-Control': 'no-store', 'Set-Cookie': 'a=1' }, IMAGE, [HOME, PAID]],
  ])('of %i with %j, to %j, takes %j', async (status, fields, headers, expected) => {
    const { origin, get, route } = await setUp(answering(status, fields));
    await get('/a', headers);
    const paid = origin.requests.filter(({ from }) => from === PAID);
    for (const one of paid) expect(one.headers.cookie).toBe(headers.Cookie);
    expect(route()).toEqual(expected);
  });

  test('sets no cookie, also by an early hint', async () => {
    const { get } = await setUp((_, response) => {
      response.stream.additionalHeaders({ ':status': 103, 'set-cookie': 'a=1' });
      response.writeHead(200, { 'Set-Cookie': 'b=2', NEL: '{}', ETag: '"a"' }).end();
    });
    const { headers, interim } = await get('/a.png', IMAGE);
    expect([interim.length, headers.etag]).toEqual([1, '"a"']);
    expect(JSON.stringify([headers, interim])).not.toMatch(/cookie|nel/);
  });

  test('that will not do, with no hop left, is delivered but neither cached nor counted as saved', async () => {
    const { daemon, get, route } = await setUp(
      (_, response) => response.writeHead(200, { Vary: 'Cookie' }).end(Buffer.alloc(50_000)),
      { chain: { maxBackoffs: 0 }, rules: { cache: { mode: 'aggressive-get' } } },
    );
    for (const round of [1, 2])
      expect([round, (await get('/a', SIGNED_IN)).status]).toEqual([round, 200]);
    expect(route()).toEqual([HOME, HOME]);
    expect((await daemon.client.stats()).saved.bytes).toBeLessThan(10_000);
  });

  test('shows in the trace, the traffic log and explain', async () => {
    const { daemon, origin, get } = await setUp(answering(200, { Vary: 'Cookie' }));
    expect((await get('/a', IMAGE)).headers['proxy-status']).toMatch(/"direct".*; anonymous$/);
    expect((await get('/a', SIGNED_IN)).headers['proxy-status']).toMatch(
      /"paid".*; repeated-whole$/,
    );
    const [{ attempts }] = await daemon.client.traffic();
    expect(attempts[0]).toMatchObject({ route: 'direct', anonymous: true, repeatedWhole: true });
    expect(attempts[1]).not.toHaveProperty('anonymous');
    expect(await daemon.client.explain({ url: origin.url, headers: SIGNED_IN })).toMatchObject({
      hops: ['direct', 'paid'],
      anonymous: ['direct'],
      withheld: ['cookie'],
    });
    const posted = { url: origin.url, resourceType: 'image', method: 'post' };
    expect((await daemon.client.explain(posted)).hops).toEqual(['paid']);
  });
});

describe.each([false, true])('private images, with learn %s,', (learn) => {
  const letters = (n: number) => [...String(n)].map((digit) => 'ghijklmnop'[digit]).join('');
  test.each([
    ['numbered', (n) => `/img/user-${n}.png`, '/img/logo.png'],
    ['by query', (n) => `/img?id=${n}`, '/logo.png'],
    ['named', (n) => `/private/${letters(n)}.png`, '/static/logo.png'],
  ])('%s, are not each tried direct, and public ones still are', async (_, pathOf, logo) => {
    const { daemon, origin, get, route } = await setUp(
      ({ url, headers }, response) =>
        response.writeHead(url === logo || headers.cookie ? 200 : 403).end(),
      { chain: { learn } },
    );
    const over = await openHttp2(daemon, origin.url);
    const images = await Promise.all(
      Array.from({ length: 100 }, (_, n) => get(pathOf(n), SIGNED_IN, { version: 2, over })),
    );
    expect(new Set(images.map(({ status }) => status))).toEqual(new Set([200]));
    expect(route().filter((from) => from === HOME).length).toBeLessThanOrEqual(12);
    await get(logo, SIGNED_IN);
    expect(route()).toEqual([HOME]);
  });
});

test.each([
  ['ETag', 'if-none-match', { [HOME]: '"home"', [PAID]: '"paid"' }],
  [
    'Last-Modified',
    'if-modified-since',
    { [HOME]: 'Mon, 01 Jan 2024 00:00:01 GMT', [PAID]: 'Mon, 01 Jan 2024 00:00:02 GMT' },
  ],
])('%s does not cross between the direct hop and the paid one', async (field, condition, given) => {
  const { origin, get } = await setUp(({ url }, response, { from }) => {
    const isRefused = from === HOME && url === '/private';
    response.writeHead(isRefused ? 403 : 200, isRefused ? {} : { [field]: given[from] }).end();
  });
  await get('/public', SIGNED_IN);
  await get('/private', SIGNED_IN);
  origin.requests.length = 0;
  for (const from of [HOME, PAID])
    await get('/private', { ...SIGNED_IN, [condition]: given[from] });
  expect(origin.requests.map(({ from, headers }) => [from, headers[condition]])).toEqual([
    [HOME, given[HOME]],
    [PAID, undefined],
    [HOME, undefined],
    [PAID, given[PAID]],
  ]);
});

test('a session is neither shown nor pinned on the anonymous hop that its assets took', async () => {
  const { daemon, get, route } = await setUp(answering(200, {}));
  const session = await daemon.client.openSession({ name: 'a' });
  const user = 'a:x';
  await get('/a.png', IMAGE, { user });
  expect((await session.info()).hop).toBeNull();

  await daemon.client.openSession({ name: 'a', pinned: true });
  const { status } = await get('/', { 'Sec-Fetch-Dest': 'document' }, { user });
  expect([status, route(), (await session.info()).hop]).toEqual([200, [HOME, PAID], 'paid']);
});

test('an anonymous hop takes no request that it could not repeat whole', async () => {
  const { daemon, get, route } = await setUp(answering(200, {}));
  const { hops } = await daemon.client.getChain();
  await daemon.client.setChain({ hops: [{ proxyUrl: null, anonymous: true }, ...hops] });
  await get('/', {}, { method: 'POST' });
  await get('/', {}, { body: 'query' });
  await get('/', { Connection: 'Upgrade', Upgrade: 'websocket' });
  await get('/', {});
  expect(route()).toEqual([PAID, PAID, PAID, HOME]);
});

test('passthrough rules and plain direct hops send requests whole', async () => {
  const { daemon, origin, get } = await setUp(answering(200, { 'Set-Cookie': 'a=1' }));
  for (const config of [
    { passthrough: [{ regex: '.' }] },
    { chain: { hops: [{ proxyUrl: null }] } },
  ]) {
    await daemon.client.setConfig(config);
    expect((await get('/a.png', SIGNED_IN)).headers['set-cookie']).toEqual(['a=1']);
    expect(origin.requests.at(-1)).toMatchObject({ from: HOME, headers: { cookie: 'id=secret' } });
  }
});

describe('a hop with its own timeout and backoffOnConnectError', () => {
  const FAULTS = {
    resets: (socket) => socket.resetAndDestroy(),
    closes: (socket) => socket.end(),
    'stays silent': () => {},
  };
  const cases = Object.keys(FAULTS).flatMap((fault) => [
    [fault, 'GET', 2],
    [fault, 'POST', 1],
  ]);
  test.each(cases)(
    'when the site %s, makes for a %s %i attempts',
    async (fault, method, attempts) => {
      const origin = await startRawOrigin((socket) => {
        if (socket.remoteAddress === HOME) FAULTS[fault](socket);
        else socket.end('HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n');
      });
      const home = { proxyUrl: null, timeout: 0.3, backoffOnConnectError: true };
      const daemon = await startDaemon({
        chain: { hops: [home, { proxyUrl: (await startEndProxy()).url }] },
      });
      const { status } = await request(daemon, origin.url, { method });
      expect([status === 200, origin.connections]).toEqual([attempts === 2, attempts]);
    },
  );

  test('gives up a handshake at that timeout', async () => {
    const { port } = await startRawOrigin(() => {});
    const daemon = await startDaemon({ chain: { hops: [{ proxyUrl: null, timeout: 0.2 }] } });
    expect((await request(daemon, `https://localhost:${port}/`)).text).toContain('within 0.2 s');
  });
});
