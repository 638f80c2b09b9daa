import { describe, expect, test } from 'vitest';
import { whyRepeated } from '../../src/rules/direct/answers.js';
import { STATIC_ASSETS, STATIC_DIRECT_HOP } from '../../src/rules/static-assets.js';
import { exchangeFor } from '../../src/chain/explain/question.js';
import { DEAD, FORBIDDEN, from, OPENED, RES, startChain } from '../affinity/support.js';
import { openHttp2 } from '../support/clients.js';
import { HOME, IMAGE, PAID, setUp, SIGNED_IN } from './support.js';

const SHOP = 'https://shop.test/';
const FETCH = { ...from(SHOP), Cookie: 'a=1' };

describe('a file that a script fetches', () => {
  test.each([
    ['a.wasm', FETCH, 'direct'],
    ['7.m4s?quality=2', FETCH, 'direct'],
    ['a.SVG', FETCH, 'direct'],
    ['a.js', { ...FETCH, 'Sec-Purpose': 'prefetch' }, 'direct'],
    ['a.js', from(`${SHOP}worker.js?v=1`), 'direct'],
    ['cart.js', FETCH, 'res'],
    ['a.json', { ...FETCH, 'Sec-Purpose': 'prefetch' }, 'res'],
    ['a.png', { ...FETCH, Authorization: 'a' }, 'res'],
    ['a.png', { ...FETCH, 'X-Api-Key': 'a' }, 'res'],
    ['items?file=a.png', FETCH, 'res'],
  ])('%s with %j takes %s', async (path, headers, hop) => {
    const { ask } = await startChain({ staticDirect: true, hops: [RES] });
    expect((await ask(SHOP + path, headers)).hops).toEqual([hop]);
  });

  const elsewhere = { resourceTypes: 'media', except: { hosts: ['shop.test'] } };
  test.each([
    [
      'that was stored with STATIC_ASSETS',
      { proxyUrl: null, onlyApplies: STATIC_ASSETS, anonymous: true },
    ],
    ['whose onlyApplies leaves the host out', { ...STATIC_DIRECT_HOP, onlyApplies: elsewhere }],
  ])('does not take a hop %s', async (_, hop) => {
    const { ask } = await startChain({ hops: [hop, RES] });
    expect((await ask(`${SHOP}7.m4s`, FETCH)).hops).toEqual(['res']);
  });

  test("stays on its visit's exit ahead of an anonymous hop with no fetchedFiles", async () => {
    const { ask } = await startChain({ hops: [{ proxyUrl: null, anonymous: true }, RES] });
    await ask(SHOP, OPENED, { answers: { direct: FORBIDDEN } });
    expect((await ask(`${SHOP}cart.js`, FETCH)).hops).toEqual(['res']);
  });

  test('is never sent whole by fetchedFiles', async () => {
    const hops = [{ ...STATIC_DIRECT_HOP, anonymous: false }];
    await expect(startChain({ hops })).rejects.toThrow('fetchedFiles: is for an anonymous hop');
  });

  test("is not sent the validator of its image's direct answer, nor the reverse", async () => {
    const { origin, get } = await setUp((_, response, { from }) =>
      response.writeHead(200, { ETag: `"${from}"` }).end(),
    );
    const call = { 'Sec-Fetch-Dest': 'empty' };
    await get('/photo', IMAGE);
    await get('/photo', { ...call, 'If-None-Match': `"${HOME}"` });
    await get('/photo', { ...IMAGE, 'If-None-Match': `"${PAID}"` });
    expect(origin.requests.map(({ from, headers }) => [from, headers['if-none-match']])).toEqual(
      [HOME, PAID, HOME].map((from) => [from, undefined]),
    );
  });
});

const YEAR = 'max-age=31536000';
test.each([
  ['a.png?sig=1', 'image', false, 404, {}, 'status 404'],
  ['a.png?sig=1', 'image', false, 304, {}, undefined],
  ['a.js', 'script', false, 200, { 'Cache-Control': 'no-store' }, 'Cache-Control: no-store'],
  [
    'a.css',
    'stylesheet',
    false,
    200,
    { 'Cache-Control': 'no-cache' },
    'Cache-Control: no-cache, with no validator',
  ],
  ['a.css', 'stylesheet', false, 200, { 'Cache-Control': 'no-cache', ETag: '"a"' }, undefined],
  ['a.png', 'image', false, 200, { 'Cache-Control': 'no-cache' }, undefined],
  [
    'a.png',
    'image',
    false,
    200,
    { Pragma: 'no-cache', 'Set-Cookie': 'a=1' },
    'Cache-Control: no-cache, with no validator',
  ],
  ['a.png', 'image', true, 200, { 'Cache-Control': `private, ${YEAR}` }, undefined],
  [
    'a.png',
    'image',
    true,
    200,
    { 'Cache-Control': 'private, max-age=3599' },
    'Cache-Control: private',
  ],
  [
    'a.png',
    'image',
    true,
    200,
    { 'Cache-Control': `private, ${YEAR}`, Vary: 'Cookie' },
    'Cache-Control: private',
  ],
  [
    'a.png',
    'image',
    true,
    200,
    { 'Cache-Control': `no-cache, ${YEAR}`, Vary: 'Cookie' },
    'Vary: Cookie',
  ],
  ['a.png', 'image', true, 200, { 'Cache-Control': YEAR, Vary: '*' }, 'Vary: *'],
  ['a.js', 'script', true, 200, { 'Cache-Control': YEAR, Vary: 'Cookie' }, 'Vary: Cookie'],
  ['a.js', 'script', true, 200, { 'Cache-Control': `public, ${YEAR}`, Vary: 'Cookie' }, undefined],
])(
  '%s as %s, with a cookie %s, answered %i %j, is repeated for: %s',
  (path, resourceType, hasCookie, status, fields, reason) => {
    const exchange = exchangeFor({
      url: SHOP + path,
      resourceType,
      headers: hasCookie ? { Cookie: 'a=1' } : {},
    });
    expect(whyRepeated(exchange, { status, headers: Object.entries(fields) })).toBe(reason);
  },
);

describe('with no learn,', () => {
  test.each([
    ['/@/@.png?sig=1', IMAGE],
    ['/@/@.png?sig=1', SIGNED_IN],
    [`/${'long/'.repeat(50)}@.png?sig=1`, SIGNED_IN],
    ['/sig@SignedForAnAddress/a.png', SIGNED_IN],
  ])('at most 8 of 24 signed links are tried direct (%#)', async (link, headers) => {
    const { daemon, origin, get, route } = await setUp(({ url }, response, { from }) =>
      response.writeHead(from === HOME && url.includes('sig') ? 403 : 200).end(),
    );
    const over = await openHttp2(daemon, origin.url);
    const paths = [...'ghijklmnopqrstuvwxyzGHIJ'].map((name) => link.replaceAll('@', name));
    const answers = await Promise.all(
      paths.map((path) => get(path, headers, { version: 2, over })),
    );
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200]));
    expect(route().filter((from) => from === HOME).length).toBeLessThanOrEqual(8);
    expect((await daemon.client.traffic()).map(({ whyPaid }) => whyPaid)).toEqual(
      expect.arrayContaining([
        'the anonymous answer had status 403',
        'such assets have needed the whole request',
      ]),
    );
    await get('/logo.png', headers);
    expect(route()).toEqual([HOME]);
  });

  test.each([[[403]], [DEAD]])(
    'a host that keeps failing the own address is left alone (%#)',
    async (direct) => {
      const { ask } = await startChain({ staticDirect: true, hops: [RES] });
      const firstHops = [];
      for (const [index, type] of ['image', 'script', 'style', 'font', 'video'].entries()) {
        const { hops } = await ask(`${SHOP}${type}/${index}`, from(SHOP, type), {
          answers: { direct },
        });
        firstHops.push(hops[0]);
      }
      expect(firstHops).toEqual(['direct', 'direct', 'direct', 'direct', 'res']);
    },
  );
});
