import { describe, expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { letMinutesPass } from '../support/time.js';
import { DATACENTER as DC, HOME, hop, RESIDENTIAL as RES } from './network.js';

const PAGE = { 'Sec-Fetch-Dest': 'document' };
const COOKIE = { Cookie: 'a=1' };
const REFERER = { Referer: 'https://www.site.localhost/' };
const API = { ...REFERER, 'Sec-Fetch-Dest': 'empty' };
const IMAGE = { ...REFERER, 'Sec-Fetch-Dest': 'image' };

/** `route(headers, { refuse, host, setsCookie })` makes a request, and gives the exits that it took. */
async function setUp(chain = {}) {
  const origin = await startOrigin('plain', ({ url }, response, { from }) => {
    const query = new URLSearchParams(url.split('?')[1]);
    if (query.has('cookie')) response.setHeader('Set-Cookie', 'a=1');
    response.writeHead(query.getAll('refuse').includes(from) ? 403 : 200).end();
  });
  const proxies = await Promise.all([DC, RES].map((from) => startEndProxy('socks5', { from })));
  const hops = proxies.map((proxy, index) => hop(proxy, { name: ['dc', 'res'][index] }));
  const daemon = await startDaemon({ chain: { hops, ...chain } }, { trace: true });
  const route = async (
    headers,
    { refuse = [], host = 'www.site.localhost', setsCookie = false } = {},
  ) => {
    const query = [...refuse.map((from) => `refuse=${from}`), setsCookie ? 'cookie' : ''].join('&');
    const path = headers['Sec-Fetch-Dest'] === 'image' ? '/a.png' : '/';
    await request(daemon, `http://${host}:${origin.port}${path}?${query}`, { headers });
    return origin.requests.splice(0).map(({ from }) => from);
  };
  return { daemon, hops, route };
}

test('a third party that refused nothing follows the visit when that moves', async () => {
  const { route } = await setUp();
  await route(PAGE);
  await route(API, { host: 'localhost' });
  await route(API, { refuse: [DC] });
  expect(await route(API, { host: 'localhost' })).toEqual([RES]);
});

describe('after a page that residential delivered', () => {
  test.each([
    ['a call', API, {}, [RES]],
    ['a call to another site', API, { host: 'localhost' }, [RES]],
    [
      'a call that has only Origin',
      { Origin: 'https://shop.site.localhost' },
      { host: 'localhost' },
      [RES],
    ],
    ['a call with no Referer', { 'Sec-Fetch-Dest': 'empty' }, {}, [RES]],
    ['a frame', { ...REFERER, 'Sec-Fetch-Dest': 'iframe' }, { host: 'localhost' }, [RES]],
    ['a page with a cookie', { ...PAGE, ...COOKIE }, {}, [RES]],
    ['an asset with a cookie', { ...IMAGE, ...COOKIE }, {}, [RES]],
    ['an asset with none', IMAGE, {}, [DC]],
    ['an asset with none that is refused', IMAGE, { refuse: [DC] }, [DC, RES]],
    ['a page with no cookie', PAGE, {}, [DC]],
    ["another site's page", { ...PAGE, ...COOKIE, ...REFERER }, { host: 'localhost' }, [DC]],
    ["another session's call", { ...API, 'Shunpike-Session': 'b' }, {}, [DC]],
  ])('%s starts where it should', async (_, headers, options, expected) => {
    const { route } = await setUp();
    await route(PAGE, { refuse: [DC] });
    expect(await route(headers, options)).toEqual(expected);
  });

  test('a plain HTTP client has no part in the visit', async () => {
    const { route } = await setUp();
    await route(PAGE, { refuse: [DC] });
    expect([await route({}), await route(API)]).toEqual([[DC], [RES]]);
  });

  test('an asset that sets a cookie on an earlier hop does not move the visit back', async () => {
    const { route } = await setUp();
    await route(PAGE, { refuse: [DC] });
    expect([await route(IMAGE, { setsCookie: true }), await route(API)]).toEqual([[DC], [RES]]);
  });

  test('what a stylesheet on another site loads is part of the visit', async () => {
    const { route } = await setUp();
    await route(PAGE, { refuse: [DC] });
    const font = { Referer: 'https://localhost/a.css', 'Sec-Fetch-Dest': 'font', ...COOKIE };
    expect(await route(font, { host: '127.0.0.1' })).toEqual([DC]);
    await route({ ...REFERER, 'Sec-Fetch-Dest': 'style' }, { host: 'localhost' });
    expect(await route(font, { host: '127.0.0.1' })).toEqual([RES]);
  });

  test('the first page ten minutes on starts at the top again', async () => {
    const { route } = await setUp();
    const page = { ...PAGE, ...COOKIE };
    await route(PAGE, { refuse: [DC] });
    letMinutesPass(9);
    expect(await route(page)).toEqual([RES]);
    letMinutesPass(1);
    expect([await route(API), await route(page, { refuse: [DC] }), await route(page)]).toEqual([
      [RES],
      [DC, RES],
      [RES],
    ]);
    letMinutesPass(10);
    expect([await route(page), await route(API)]).toEqual([[DC], [DC]]);
  });

  test('the visit ends after 30 idle minutes', async () => {
    const { route } = await setUp();
    await route(PAGE, { refuse: [DC] });
    for (const [minutes, exit] of [
      [29, RES],
      [29, RES],
      [30, DC],
    ]) {
      letMinutesPass(minutes);
      expect(await route(API)).toEqual([exit]);
    }
  });

  test('a change of rules applies to the next request', async () => {
    const { route, daemon, hops } = await setUp();
    const [dc, res] = hops;
    for (const chain of [
      { hops, maxBackoffs: 0 },
      { hops, visits: false },
      { hops: [dc] },
      { hops: [dc, { ...res, budget: { gb: 0, per: 'day' } }] },
      { hops: [dc, { ...res, onlyApplies: { resourceTypes: 'document' } }] },
      { hops: [{ ...dc, onlyApplies: { resourceTypes: 'fetch' } }, res] },
    ]) {
      await daemon.client.setChain({ hops });
      await route(PAGE, { refuse: [DC] });
      await daemon.client.setChain(chain);
      expect(await route(API)).toEqual([DC]);
    }
  });

  test("under maxBackoffs, a refused asset still falls back to the visit's exit", async () => {
    const { route } = await setUp({ staticDirect: true, maxBackoffs: 1 });
    await route(PAGE, { refuse: [DC] });
    expect(await route(IMAGE, { refuse: [HOME, DC] })).toEqual([HOME, RES]);
  });

  test('the log, the trace and explain say why a request started where it did', async () => {
    const { route, daemon } = await setUp();
    await route(PAGE, { refuse: [DC] });
    await route(IMAGE);
    await route(API);
    const entries = await daemon.client.traffic();
    expect(entries.map(({ start }) => start)).toEqual(['visit', 'ahead-of-visit', 'new-visit']);
    expect(entries[0].visit).toBe('site.localhost');
    const { headers } = await request(daemon, entries[0].url, { headers: API });
    expect(headers['proxy-status']).toMatch(/; start=visit$/);
    const question = { url: 'https://api.site.localhost/', resourceType: 'fetch' };
    expect(await daemon.client.explain(question)).toMatchObject({ hops: ['res'], start: 'visit' });
    expect(await daemon.client.explain({ ...question, session: 'b' })).toMatchObject({
      hops: ['dc', 'res'],
      start: 'first-hop',
    });
  });
});

test.each([
  ['gets through', { refuse: [DC] }, RES],
  ['is refused everywhere', { refuse: [DC, RES] }, DC],
  ['is refused everywhere, and given a cookie', { refuse: [DC, RES], setsCookie: true }, DC],
])('a call that backs off and %s leaves the visit where it should', async (_, options, exit) => {
  const { route } = await setUp();
  await route(PAGE);
  await route(API, options);
  expect(await route(API)).toEqual([exit]);
});

test('another site that refuses the visit moves only its own requests', async () => {
  const { route } = await setUp();
  await route(PAGE);
  await route(API, { host: 'localhost', refuse: [DC] });
  expect([await route(API, { host: 'localhost' }), await route(API)]).toEqual([[RES], [DC]]);
});

describe('a client that asks for no page', () => {
  const NAMED = { 'Shunpike-Session': 'a' };
  test.each([
    [{}, true, DC],
    [NAMED, false, DC],
    [NAMED, true, RES],
  ])('as %j, given a cookie: %s, goes on at %s', async (headers, setsCookie, exit) => {
    const { route } = await setUp();
    await route(headers, { refuse: [DC], setsCookie });
    expect(await route(headers)).toEqual([exit]);
  });

  test('is held by a new cookie, and otherwise starts at the top after ten minutes', async () => {
    const { route } = await setUp();
    const OTHER = { 'Shunpike-Session': 'b' };
    await route(NAMED, { setsCookie: true });
    await route(NAMED, { refuse: [DC], setsCookie: true });
    await route(OTHER, { refuse: [DC], setsCookie: true });
    letMinutesPass(10);
    expect([await route(NAMED), await route(NAMED), await route(OTHER)]).toEqual([
      [DC],
      [DC],
      [RES],
    ]);
  });
});
