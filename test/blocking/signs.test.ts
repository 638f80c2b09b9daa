import zlib from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodePrefix } from '../../src/http/body-prefix.js';
import { open, request } from '../support/clients.js';
import { startDaemon, useSharedDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { DATACENTER, HOME, hop, RESIDENTIAL } from './network.js';
import { HTML } from './shop.js';

const DENIED = { body: 'access denied' };
const [STAYS, MOVES] = [[DATACENTER], [DATACENTER, RESIDENTIAL]];

/** The site gives the datacenter what `refuse(response)` writes, and residential a page. */
async function setUp(refuse, chain = {}, { first = {}, rules = {} } = {}) {
  const origin = await startOrigin('plain', (_, response, { from }) =>
    from === RESIDENTIAL ? response.end('the page') : refuse(response),
  );
  const [datacenter, residential] = await Promise.all(
    MOVES.map((from) => startEndProxy('socks5', { from })),
  );
  const hops = [hop(datacenter, first), hop(residential)];
  const daemon = await startDaemon({ chain: { hops, ...chain }, ...rules }, { trace: true });
  return {
    origin,
    daemon,
    send: (options = {}) => request(daemon, origin.url, options),
    route: () => origin.requests.splice(0).map(({ from }) => from),
  };
}

const saying =
  (status, headers, body = '') =>
  (response) =>
    response.writeHead(status, headers).end(body);

test.each([
  [{ status: 418 }, saying(418), MOVES],
  [{ status: ['3xx', 418] }, saying(302), MOVES],
  [{ headers: { 'X-Blocked': '^yes' } }, saying(200, { 'x-blocked': 'YES' }), MOVES],
  [{ status: 202, headers: { 'X-Blocked': '' } }, saying(200, { 'x-blocked': '1' }), STAYS],
  [{ location: '^/login' }, saying(302, { Location: 'http://a.test/login?a' }), MOVES],
  [{ location: '^http://localhost.*/login' }, saying(302, { Location: '/login' }), MOVES],
  [{ location: '^/login' }, saying(302, { Location: '/home?/login' }), STAYS],
  [DENIED, saying(200, { 'Content-Type': 'application/problem+json' }, '"Access Denied"'), MOVES],
  [DENIED, saying(200, { 'Content-Type': 'text/javascript' }, '"access denied"'), STAYS],
  [DENIED, saying(200, HTML, `${' '.repeat(32 * 1024 - 13)}access denied`), MOVES],
  [DENIED, saying(200, HTML, `${' '.repeat(32 * 1024 - 12)}access denied`), STAYS],
  [
    { body: 'accès' },
    saying(200, { 'Content-Type': 'text/html; charset=latin1' }, Buffer.from('accès', 'latin1')),
    MOVES,
  ],
  [DENIED, saying(200, { ...HTML, 'Content-Encoding': 'gzip' }, 'not gzip: access denied'), STAYS],
  [DENIED, saying(200, { 'cf-mitigated': 'challenge' }), STAYS],
  ['known', saying(302, { Location: '/blog/sorry/' }), STAYS],
  ['known', saying(302, { Location: '/captcha-history' }), STAYS],
  ['known', saying(200, HTML, 'an article about captchas'), STAYS],
])('the sign %j (%#)', async (sign, refuse, expected) => {
  const { send, route } = await setUp(refuse, { backoffOn: [sign] });
  await send();
  expect(route()).toEqual(expected);
});

test.each([
  [{}, {}, MOVES],
  [{ backoffStatuses: [403] }, {}, STAYS],
  [{}, { backoffStatuses: [] }, STAYS],
  [{ backoffOn: [] }, {}, STAYS],
  [{ backoffOn: [] }, { backoffOn: ['known'] }, MOVES],
  [{ backoffOn: ['known'] }, { backoffStatuses: [403] }, MOVES],
])('the built-in signs under the chain %j and the hop %j', async (chain, first, expected) => {
  const { send, route } = await setUp(saying(999), chain, { first });
  await send();
  expect(route()).toEqual(expected);
});

test.each([
  [200, {}, STAYS],
  [303, {}, STAYS],
  [405, {}, MOVES],
  [200, { backoffUnsafeMethods: true }, MOVES],
])('a POST that got %i with a sign, under %j', async (status, chain, expected) => {
  const { send, route } = await setUp(saying(status, { 'x-amzn-waf-action': 'challenge' }), chain);
  await send({ method: 'POST', body: 'order' });
  expect(route()).toEqual(expected);
});

test.each([
  ['image', saying(401), 2],
  ['font', saying(410), 2],
  ['script', saying(200, HTML, '<html>'), 2],
  ['image', saying(204, HTML), 1],
  ['document', saying(401), 1],
])('the signs for an asset, on a direct %s (%#)', async (type, refuse, attempts) => {
  const { send, route } = await setUp(refuse, {}, { first: { proxyUrl: null } });
  await send({ headers: { 'Resource-Type': type } });
  expect(route()).toHaveLength(attempts);
});

test('an empty pixel is no block, though its type is HTML', async () => {
  const pixel = saying(200, { ...HTML, 'Content-Length': 0 });
  const { send, route } = await setUp(pixel, {}, { first: { proxyUrl: null } });
  await send({ headers: { 'Sec-Fetch-Dest': 'image' } });
  expect(route()).toEqual([HOME]);
});

test('the traffic log and the trace name the sign', async () => {
  const { send, daemon } = await setUp(saying(200, HTML, 'Access denied'), { backoffOn: [DENIED] });
  expect((await send()).headers['proxy-status']).toContain(
    'attempts=2; sign="body ~ access denied"',
  );
  const [{ attempts }] = await daemon.client.traffic();
  expect(attempts.map(({ sign }) => sign)).toEqual(['body ~ access denied', undefined]);
});

describe('a searched body', () => {
  test('reaches the client as it was sent, though it is compressed and comes in pieces', async () => {
    const sent = zlib.gzipSync(
      Buffer.from(fc.sample(fc.lorem({ maxCount: 40 }), { seed: 1, numRuns: 12_000 }).join()),
    );
    const { send } = await setUp(
      (response) => {
        response
          .writeHead(200, { ...HTML, 'Content-Encoding': 'gzip' })
          .write(sent.subarray(0, 50));
        setTimeout(() => response.end(sent.subarray(50)), 20);
      },
      { backoffOn: [DENIED] },
    );
    expect(sent.length).toBeGreaterThan(100_000);
    expect((await send()).body.equals(sent)).toBe(true);
  });

  test('that stalls is let go, and one that is cut is seen to be cut', async () => {
    const held = [];
    const { daemon, origin } = await setUp(
      (response) => {
        response.writeHead(200, HTML).write('the start');
        held.push(response);
      },
      { backoffOn: [DENIED] },
    );
    const { stream } = await open(daemon, origin.url);
    const reading = stream[Symbol.asyncIterator]();
    expect(String((await reading.next()).value)).toBe('the start');
    held[0].destroy();
    await expect(reading.next()).rejects.toThrow();
  });

  test('is never asked for in a coding that could not be read', async () => {
    const { send, origin } = await setUp(saying(200), { backoffOn: [DENIED] });
    await send({ headers: { 'Accept-Encoding': 'gzip, dcb, zstd' } });
    expect(origin.requests[0].headers['accept-encoding']).toBe(
      zlib.createZstdDecompress ? 'gzip, zstd' : 'gzip',
    );
  });

  const encoders = Object.entries({
    gzip: zlib.gzipSync,
    deflate: zlib.deflateSync,
    br: zlib.brotliCompressSync,
    zstd: zlib.zstdCompressSync,
  });
  test.each(encoders.filter(([, encode]) => encode))(
    'in %s is inflated to 32 KiB and no further',
    async (coding, encode) => {
      const bomb = encode(Buffer.alloc(4_000_000, 'a'));
      expect(await decodePrefix([['Content-Encoding', coding]], bomb)).toBe('a'.repeat(32 * 1024));
    },
  );
});

describe.each(['chain', 'no chain'])('the cache, with a %s,', (kind) => {
  test('neither stores a block nor serves one that it stored before the sign was added', async () => {
    let fetches = 0;
    const rules = { cache: { mode: 'aggressive-get' } };
    const { send, daemon } = await setUp(
      (response) => saying(200, HTML, `access denied ${++fetches}`)(response),
      {},
      { rules },
    );
    const hops = kind === 'chain' ? (await daemon.client.getChain()).hops.slice(0, 1) : [];
    const texts = [];
    for (const backoffOn of [[], [], [DENIED], [DENIED]]) {
      await daemon.client.setChain({ hops, backoffOn });
      texts.push((await send()).text.at(-1));
    }
    expect(texts).toEqual(['1', '1', '2', '3']);
    expect((await send()).headers['cache-status']).not.toContain('stored');
  });
});

describe('a bad sign', () => {
  const daemon = useSharedDaemon();
  test.each([
    [{}, 'backoffOn[1]: needs at least one of'],
    [{ headers: {} }, 'backoffOn[1]: needs at least one of'],
    [{ body: '' }, 'backoffOn[1].body: must be a pattern'],
    [{ body: '(' }, 'backoffOn[1].body: error parsing'],
    [{ headers: { Server: '(?=a)' } }, 'backoffOn[1].headers.Server: error parsing'],
    [{ headers: { 'a: b': '' } }, 'backoffOn[1].headers: has a key that is no field name'],
    [{ text: 'a' }, 'backoffOn[1].text: unknown key; use status, headers, location, body'],
    [{ status: 99 }, 'backoffOn[1].status: must be a status code'],
    ['captcha', 'backoffOn[1]: must be the word known'],
  ])('%j is refused with its path, and changes nothing', async (sign, detail) => {
    const backoffOn = ['known', sign];
    await expect(daemon.client.setChain({ hops: [], backoffOn })).rejects.toThrow(detail);
    const hops = [{ proxyUrl: null, backoffOn }];
    await expect(daemon.client.setConfig({ chain: { hops } })).rejects.toThrow(
      `chain.hops[0].${detail}`,
    );
    expect(await daemon.client.getChain()).toEqual({ hops: [] });
  });
});
