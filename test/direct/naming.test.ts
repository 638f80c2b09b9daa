import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { KnownWords } from '../../src/chain/anonymous/known-words.js';
import { LIMITS } from '../../src/common/limits.js';
import { whyParameterNames, wordsIn } from '../../src/rules/direct/names.js';
import { openHttp2 } from '../support/clients.js';
import { letMinutesPass } from '../support/time.js';
import { HOME, IMAGE, PAID, setUp } from './support.js';

const ID = '7f3a9c1e5b2d4f60';
const PUBLIC = Buffer.alloc(2_000);
const sized =
  (fields = {}, body = PUBLIC) =>
  (_, response) =>
    response.writeHead(200, { 'Content-Length': body.length, ...fields }).end(body);

test('no word of a cookie that a session was given or sent leaves from the own address', async () => {
  const { origin, daemon, get } = await setUp(({ headers }, response) => {
    if (headers['x-give']) response.setHeader('Set-Cookie', `${headers['x-give']}; Path=/`);
    response.end();
  });
  const over = await openHttp2(daemon, origin.url);
  const cases = fc.record({
    word: fc.oneof(
      fc.stringMatching(/^[A-Za-z0-9]{0,30}[0-9][A-Za-z0-9]{11,33}$/),
      fc.stringMatching(/^[0-9]{8,12}\.[0-9]{8,12}$/),
    ),
    value: fc.constantFrom('@', 'GA1.2.@', '"@"', 'a%3D@%26b', '{%22id%22:%22@%22}', 'x|@|y'),
    source: fc.constantFrom('x-give', 'cookie', 'authorization'),
    place: fc.constantFrom(
      '/a.png?u=@',
      '/u/@/a.png',
      '/a.png;sid=@',
      '/x@y.png',
      '/a.png?1%@',
      'etag',
      'host',
    ),
    encodings: fc.nat(2),
  });
  let run = 0;
  const holds = async ({ word, value, source, place, encodings }) => {
    const session = { 'Shunpike-Session': `s${++run}` };
    const ask = (path, headers) => get(path, { ...session, ...headers }, { version: 2, over });
    await ask('/', { [source]: `id=${value.replace('@', word)}` });
    let written = word;
    for (let n = 0; n < encodings; n++)
      written = written.replace(/./g, (char) => `%${char.charCodeAt(0).toString(16)}`);
    const fields = {
      etag: { 'If-None-Match': `"${written}"` },
      host: { Referer: `https://${word}.shop.test/` },
    }[place];
    await ask(fields ? '/a.png' : place.replace('@', written), { ...IMAGE, ...fields });
    await ask('/logo.png', { ...IMAGE, Cookie: `id=${word}` });

    const direct = origin.requests.splice(0).filter(({ from }) => from === HOME);
    expect(direct.map(({ url }) => url)).toEqual(['/logo.png']);
    expect(direct[0].rawHeaders.join().toLowerCase()).not.toContain(word.toLowerCase());
  };
  await fc.assert(fc.asyncProperty(cases, holds), { seed: 6010, numRuns: 120 });
});

test.each([
  [`a=${ID}; b=abcdefghijklmnop; c=12345678901`, [ID]],
  ['_ga=GA1.2.123456789.1735000000; v=1234567.12345678', ['123456789.1735000000']],
  ['name1234567890name=1; id=00000000-0000-0000-0000-000000000000', []],
  ['s=eyJ1c2VyIjo0Mn0.Zabc.def', ['eyj1c2vyijo0mn0']],
  ['t=eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOjF9x1.c2lnbmF0dXJl1', ['eyjzdwiiojf9x1', 'c2lnbmf0dxjl1']],
  [`long=${'a1'.repeat(64)}`, ['a1'.repeat(32)]],
])('the words of the cookies %s are %j', (cookie, words) => {
  expect(wordsIn([['Cookie', cookie]])).toEqual(words);
});

test.each([
  ['/a.png?e=ann%40example.com', '', true],
  ['/a.png?e=ann%2Bshop%2540example.com', '', true],
  ['/a.png?next=%2Fme%3Fe%3Dann%40example.com%26a%3D1', '', true],
  ['/load.php?user=Ann+Lee', 'name=Ann%20Lee', true],
  ['/img;user=ann/a.png', 'name=ann', true],
  ['/a.png?ann', 'name=ann', true],
  ['/ann/a.png?v=1', 'name=ann', false],
  ['/a.png?v=en', 'lang=en', false],
  ['/a.png?file=logo@2x.png&lib=react@18.2.0', '', false],
])('a parameter of %s, with the cookie %j, names the visitor: %s', (path, cookie, names) => {
  expect(whyParameterNames(path, cookie) !== undefined).toBe(names);
});

describe('remembered words', () => {
  const many = (count, prefix = 'word') =>
    Array.from({ length: count }, (_, n) => `${prefix}${String(n).padStart(12, '0')}x`);

  test('belong to one session, and match only whole', () => {
    const words = new KnownWords();
    words.add('a', 'shop.test', [ID]);
    expect([
      words.areIn('a', ID),
      words.areIn('b', ID),
      words.areIn('a', `${ID.slice(0, -1)}1`),
    ]).toEqual([true, false, false]);
  });

  test.each(['a', undefined])("of session %s outlast another site's flood", (session) => {
    const words = new KnownWords();
    words.add(session, 'shop.test', [ID]);
    for (let n = 0; n < 60; n++) words.add(session, 'flood.test', many(200, `w${n}`));
    expect(words.areIn(session, `/a.png?${ID}`)).toBe(true);
    expect(words.size).toBe(1 + (session ? LIMITS.wordsPerSite : LIMITS.mostWordsPerSite));
  });

  test('outlast a flood by many hosts, and are bounded in all', () => {
    const words = new KnownWords();
    words.add('a', 'shop.test', [ID]);
    const [long, short] = [many(4_000), many(50)];
    for (let n = 0; n < 60; n++) words.add('b', `h${n}.test`, long);
    expect([words.areIn('a', ID), words.size <= LIMITS.words]).toEqual([true, true]);
    for (let n = 0; n < 4_000; n++) words.add(`s${n}`, 'shop.test', short);
    expect([words.areIn('a', ID), words.size]).toEqual([false, LIMITS.words]);
  });

  test("take in all of one request's, but not the site's own name", () => {
    const words = new KnownWords();
    words.add('a', '1800contacts.test', [ID, '1800contacts', ...many(1_000)]);
    expect([words.areIn('a', ID), words.areIn('a', '1800contacts.test')]).toEqual([true, false]);
  });
});

describe('a doubtful asset', () => {
  test.each([
    [{}, PUBLIC, IMAGE, HOME],
    [{}, Buffer.alloc(43), IMAGE, PAID],
    [{ 'Cache-Control': 'no-store' }, PUBLIC, IMAGE, PAID],
    [{ 'Cache-Control': 'no-cache' }, PUBLIC, IMAGE, PAID],
    [{ 'Cache-Control': 'private, max-age=86400' }, PUBLIC, IMAGE, HOME],
    [{ 'Cache-Control': 'private, max-age=86400' }, PUBLIC, { ...IMAGE, Cookie: 'a=1' }, PAID],
  ])(
    'is paid, and after an answer with %j the next of its kind may not be (%#)',
    async (fields, body, headers, next) => {
      const { get, route } = await setUp(sized(fields, body));
      for (const path of ['/img?id=1&w=1', '/img?w=2&id=2', '/img?user=3'])
        await get(path, headers);
      expect(route()).toEqual([PAID, next, PAID]);
    },
  );

  test.each(['/@=w400-h300', '/@==', '/@=/300x200/a', '/i?sig=a/@='])(
    'such as %s is paid once',
    async (path) => {
      const { get, route } = await setUp(sized());
      for (const id of ['one', 'two', 'three']) await get(path.replace('@', id), IMAGE);
      expect(route()).toEqual([PAID, HOME, HOME]);
    },
  );

  test('goes direct if the rules give it no other hop', async () => {
    const hops = [{ proxyUrl: 'paid.test:1', onlyApplies: { hosts: ['shop.test'] } }];
    const { get, route } = await setUp(sized(), { chain: { hops } });
    await get('/img?id=1', IMAGE);
    expect(route()).toEqual([HOME]);
  });

  test('in a burst, waits for the first answer, and proof lasts an hour', async () => {
    const { daemon, origin, get, route } = await setUp(sized());
    await get('/', {});
    const over = await openHttp2(daemon, origin.url);
    await Promise.all([1, 2, 3, 4].map((n) => get(`/img?id=${n}`, IMAGE, { version: 2, over })));
    letMinutesPass(60);
    await get('/img?id=5', IMAGE);
    expect(route()).toEqual([PAID, PAID, HOME, HOME, HOME, PAID]);
  });

  test('is also one with credentials under a private page', async () => {
    const { get, route } = await setUp(({ url }, response) =>
      sized({ 'Cache-Control': url.startsWith('/ann/') ? 'private, max-age=21600' : 'public' })(
        url,
        response,
      ),
    );
    const signedIn = { ...IMAGE, Cookie: 'a=1' };
    await get('/ann/secret/issues', { 'Sec-Fetch-Dest': 'document' });
    for (const path of ['/ann/secret/raw/a.png', '/ann/secret/raw/b.png', '/assets/a.png'])
      await get(path, signedIn);
    expect(route()).toEqual([PAID, PAID, PAID, HOME]);
  });
});

test('a URL that names the visitor is paid under maxBackoffs: 0, and refused with no paid hop left', async () => {
  const { daemon, get, route } = await setUp(sized(), { chain: { maxBackoffs: 0 } });
  const ask = () => get(`/a.png?u=${ID}`, { ...IMAGE, Cookie: `id=${ID}` });
  await ask();
  const chain = await daemon.client.getChain();
  await daemon.client.setChain({
    ...chain,
    hops: [{ ...chain.hops[0], budget: { gb: 0, per: 'day' } }],
  });
  const { status, text } = await ask();
  expect([route(), status, text.includes(ID)]).toEqual([[PAID], 502, false]);
});

test('staticDirect: false takes an open session off anonymous hops, and no other', async () => {
  const { daemon, get, route } = await setUp(sized());
  await daemon.client.openSession({ name: 'a' });
  await get('/a.png', IMAGE, { user: 'a:x' });
  const session = await daemon.client.openSession({ name: 'a', staticDirect: false });
  await session.rotate();
  await get('/a.png', IMAGE, { user: 'a:x' });
  await get('/a.png', IMAGE, { user: 'b:x' });
  expect([route(), (await session.info()).staticDirect]).toEqual([[HOME, PAID, HOME], false]);
});

test.each([
  ['/a.png', IMAGE, undefined],
  ['/', { 'Sec-Fetch-Dest': 'document' }, undefined],
  [`/a.png?u=${ID}`, IMAGE, /word from a cookie/],
  ['/u/a1b2c3d4e5f6/a.png', { ...IMAGE, Cookie: 'new=a1b2c3d4e5f6' }, /word from a cookie/],
  ['/a.png?u=ann@example.com', IMAGE, /e-mail/],
  ['/img?id=1', IMAGE, /proved public/],
  ['/a.png', { 'Sec-Fetch-Dest': 'empty', 'X-Api-Key': 'a' }, /x-api-key/],
  ['/cart.js', { 'Sec-Fetch-Dest': 'empty' }, /API call/],
])('for %s with %j, explain and the log agree on whyPaid', async (path, headers, reason) => {
  const { daemon, origin, get } = await setUp(sized());
  await get('/', { Cookie: `id=${ID}` });
  const { whyPaid, hops } = await daemon.client.explain({ url: origin.url + path, headers });
  await get(path, headers);
  const [entry] = await daemon.client.traffic(1);
  expect([entry.whyPaid, entry.attempts[0].route]).toEqual([whyPaid, hops[0]]);
  expect(whyPaid).toEqual(reason && expect.stringMatching(reason));
  expect(whyPaid ?? '').not.toContain(ID);
});
