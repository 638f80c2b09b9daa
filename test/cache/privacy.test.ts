import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { cachedSite, counting, filesIn, FRESH, LONG_AGO } from './site.js';

const HEURISTIC = { 'Last-Modified': LONG_AGO };
const as = (session, cookie) => ({
  ...(session && { 'Shunpike-Session': session }),
  ...(cookie && { Cookie: cookie }),
});

describe.each(['standard', 'aggressive-get', 'aggressive'])('in the mode %s', (mode) => {
  test('a cookie reaches only the client that fetched it', async () => {
    const cookies = { 'Set-Cookie': ['a=1', 'b=2'], 'Set-Cookie2': 'c=3' };
    const { get } = await cachedSite(counting({ ...FRESH, ...cookies }), { mode });
    expect((await get()).headers['set-cookie']).toEqual(['a=1', 'b=2']);
    const hit = await get();
    expect(hit.text).toBe('1');
    expect(hit.rawHeaders.join()).not.toMatch(/cookie/i);
  });

  test('the answer to a Cookie stays in its jar, unless it is declared shareable', async () => {
    const { textOf } = await cachedSite(counting(HEURISTIC), { mode });
    const texts = [];
    for (const requester of [as('', 'a=1'), as('', 'a=1'), as('', 'a=2'), as('s', 'a=1'), as()]) {
      texts.push(await textOf(requester));
    }
    expect(texts).toEqual(['1', '1', '2', '3', '4']);
  });

  test('the answer to Authorization reaches nobody else', async () => {
    const { textOf } = await cachedSite(counting(), { mode });
    await textOf({ Authorization: 'Bearer a' });
    expect([await textOf({ Authorization: 'Bearer b' }), await textOf()]).toEqual(['2', '3']);
  });

  test('an encoding goes only to those who accept it, with or without Vary', async () => {
    const { textOf } = await cachedSite(counting({ ...FRESH, 'Content-Encoding': 'br' }), { mode });
    const accepting = (codings) => textOf({ 'Accept-Encoding': codings });
    await accepting('gzip, br');
    const texts = [await accepting('GZIP,br'), await accepting('gzip'), await textOf()];
    expect(texts).toEqual(['1', '2', '3']);
  });

  test('a CORS answer goes only to its Origin', async () => {
    const allowing = { ...FRESH, 'Access-Control-Allow-Origin': 'https://a.test' };
    const { textOf } = await cachedSite(counting(allowing), { mode });
    const from = (host) => textOf({ Origin: `https://${host}.test` });
    expect([await from('a'), await from('b'), await from('a')]).toEqual(['1', '2', '1']);
  });

  test('nothing of a request reaches the disk, and no cookie of a response', async () => {
    const dataDir = tempDir();
    const { get, daemon } = await cachedSite(
      counting({
        'Cache-Control': 'public, max-age=600',
        Vary: 'Cookie, Authorization',
        'Set-Cookie': 'id=secret',
      }),
      { mode, dataDir },
    );
    await get('/?secret', { headers: { ...as('secret', 'id=secret'), Authorization: 'secret' } });
    await daemon.close();
    const contents = filesIn(dataDir).map((file) => file + readFileSync(file, 'latin1'));
    expect(contents).toHaveLength(1);
    expect(contents[0]).not.toContain('secret');
  });
});

test('sessions share what the origin declares shareable', async () => {
  const { textOf } = await cachedSite(counting());
  expect([await textOf(as('s', 'a=1')), await textOf(as('t', 'a=2'))]).toEqual(['1', '1']);
});

test("one jar's response is not revalidated for another", async () => {
  const { textOf, origin } = await cachedSite(counting({ ...HEURISTIC, Expires: '0' }));
  await textOf(as('', 'a=1'));
  await textOf(as('', 'a=2'));
  expect(origin.requests[1].headers).not.toHaveProperty('if-modified-since');
});

test('a response that sets a cookie is not stored on a guess', async () => {
  const { textOf } = await cachedSite(counting({ ...HEURISTIC, 'Set-Cookie': 'id=1' }));
  expect([await textOf(), await textOf()]).toEqual(['1', '2']);
});

test.each([{ Cookie: 'id=1' }, { Authorization: 'Bearer a' }])(
  'a signed-out page with only Last-Modified is not served to %j',
  async (signedIn) => {
    const { textOf } = await cachedSite(counting(HEURISTIC));
    expect([await textOf(), await textOf(signedIn), await textOf(as('s'))]).toEqual([
      '1',
      '2',
      '1',
    ]);
  },
);

describe('an ETag', () => {
  const tagging = (etagFor, fields) => {
    let fetches = 0;
    return ({ headers }, response) => {
      const ETag = headers['if-none-match'] ?? etagFor(++fetches);
      response.writeHead(headers['if-none-match'] ? 304 : 200, { ...fields, ETag }).end('body');
    };
  };
  const sentTags = (origin) => origin.requests.map(({ headers }) => headers['if-none-match']);

  test.each(['no-cache', 'public, max-age=0'])(
    "made for one visitor under %s never leaves by another session's exit",
    async (directives) => {
      const handle = tagging((visitor) => `"${visitor}"`, { 'Cache-Control': directives });
      const { textOf, origin } = await cachedSite(handle);
      for (const session of ['a', 'a', 'b', 'b']) await textOf(as(session));
      expect(sentTags(origin)).toEqual([undefined, '"1"', undefined, '"2"']);
    },
  );

  test("is left out of another session's hit, whose browser would send it back", async () => {
    const { get } = await cachedSite(tagging(() => '"1"', FRESH));
    const tags = [];
    for (const session of ['a', 'b', 'a'])
      tags.push((await get('/', { headers: as(session) })).headers.etag);
    expect(tags).toEqual(['"1"', undefined, '"1"']);
  });

  test('is shared once two sessions have been sent the same', async () => {
    const { textOf, origin } = await cachedSite(
      tagging(() => '"same"', { 'Cache-Control': 'no-cache' }),
    );
    for (const session of ['a', 'b', 'c', 'd']) await textOf(as(session));
    expect(sentTags(origin)).toEqual([undefined, undefined, '"same"', '"same"']);
  });
});
