// HARs as browsers and other tools write them.
import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { entry, headersOf, replaying, SITE } from './support.js';

const answering = (fields, rest = {}) => ({ response: { headers: headersOf(fields), ...rest } });
const posting = (postData, rest = {}) => ({ request: { method: 'POST', postData, ...rest } });

test('fields that describe the old transfer are dropped, and joined cookies are parted', async () => {
  const fields = {
    ':status': '200',
    'content-encoding': 'br',
    'content-length': '3',
    'transfer-encoding': 'chunked',
    'set-cookie': 'a=1\nb=2; Expires=Wed, 21 Oct 2099 07:28:00 GMT',
    'x-name': '日本',
    'bad name': 'x',
  };
  const { ask } = await replaying(entry('/', 'decoded text', answering(fields)));
  const { text, headers } = await ask('/');
  expect(text).toBe('decoded text');
  expect({ ...headers }).toEqual({
    'content-length': '12',
    'set-cookie': ['a=1', 'b=2; Expires=Wed, 21 Oct 2099 07:28:00 GMT'],
    'x-name': Buffer.from('日本').toString('latin1'),
  });
});

test('entries that failed or lost their body are passed over, and a miss says why', async () => {
  const { ask } = await replaying(
    entry('data:image/png;base64,AAAA', 'x'),
    entry('ws://shop.localhost:9/', '', { response: { status: 101 } }),
    entry('/retried', undefined, { response: { status: 0 } }),
    entry('/retried', 'second try'),
    entry('/failed', undefined, { response: { status: -1 } }),
    entry('/omitted', undefined, { response: { content: { size: 10 } } }),
    entry('/attached', undefined, { response: { content: { _file: 'ab12.js' } } }),
    entry('/empty', undefined, { response: { content: { size: 0 } } }),
    entry('/moved', '', { response: { status: 301, redirectURL: '/new', content: { size: 9 } } }),
  );
  expect((await ask('/retried')).text).toBe('second try');
  expect((await ask('/failed')).text).toContain('failed when it was recorded');
  expect((await ask('/omitted')).text).toContain('without its body');
  expect((await ask('/attached')).text).toContain('without its body');
  expect(await ask('/empty')).toMatchObject({ status: 200, text: '' });
  expect(await ask('/moved')).toMatchObject({ status: 301, headers: { location: '/new' } });
});

test('a 304 goes only to a client that has a copy', async () => {
  const notModified = { response: { status: 304 } };
  const { ask } = await replaying(
    entry('/with-copy', 'cached', notModified),
    entry('/twice', 'first'),
    entry('/twice', undefined, notModified),
    entry('/bare', undefined, notModified),
  );
  const revalidating = { headers: { 'If-None-Match': '"v1"' } };
  expect(await ask('/with-copy')).toMatchObject({ status: 200, text: 'cached' });
  expect(await ask('/with-copy', revalidating)).toMatchObject({ status: 304, text: '' });
  expect([(await ask('/twice')).text, (await ask('/twice')).text]).toEqual(['first', 'first']);
  expect((await ask('/twice', revalidating)).status).toBe(304);
  expect((await ask('/bare')).text).toContain('empty browser cache');
});

test('a 304 that comes first stands for the earliest body, wherever the file lists it', async () => {
  const at = (second) => ({ startedDateTime: `2024-01-01T00:00:0${second}Z` });
  const { ask } = await replaying(
    entry('/', undefined, { ...at(1), response: { status: 304 } }),
    entry('/', 'later', at(3)),
    entry('/', 'earlier', at(2)),
  );
  expect((await ask('/')).text).toBe('earlier');
});

test.each([
  ['http://SHOP.localhost:80/a#top', 'http://shop.localhost/a'],
  ['HTTPS://me:pw@shop.localhost:443', 'https://shop.localhost/'],
  [`${SITE}/é x?q=ü`, `${SITE}/%C3%A9%20x?q=%C3%BC`],
  ['http://bücher.localhost/', 'http://xn--bcher-kva.localhost/'],
])('the entry for %s answers %s', async (written, asked) => {
  const { daemon } = await replaying(entry(written, 'found'));
  expect((await request(daemon, asked)).text).toBe('found');
});

test('text that came in another charset is declared as the UTF-8 that it now is', async () => {
  const typed = (type) => answering({ 'Content-Type': type });
  const { ask } = await replaying(
    entry('/header', 'café', typed('text/plain; charset=ISO-8859-1')),
    entry('/meta', '<meta charset="shift_jis">日本', typed('text/html')),
    entry('/bytes', '', {
      response: {
        content: { text: '6Q==', encoding: 'base64', mimeType: 'text/x;charset=latin1' },
      },
    }),
  );
  expect(await ask('/header')).toMatchObject({
    text: 'café',
    headers: { 'content-type': 'text/plain; charset=utf-8' },
  });
  expect((await ask('/meta')).headers['content-type']).toBe('text/html; charset=utf-8');
  expect(await ask('/bytes')).toMatchObject({
    body: Buffer.from([0xe9]),
    headers: { 'content-type': 'text/x;charset=latin1' },
  });
});

test('a form given only as fields matches, decoded or not', async () => {
  const { ask } = await replaying(
    entry('/', 'decoded', posting({ params: headersOf({ q: 'a b&c', n: '1' }) })),
    entry('/', 'as sent', posting({ params: headersOf({ q: 'x%20y' }) })),
  );
  const headers = { 'Content-Type': 'application/x-www-form-urlencoded' };
  const post = (body) => ask('/', { method: 'POST', headers, body });
  expect((await post('q=a+b%26c&n=1')).text).toBe('decoded');
  expect((await post('q=a%20b%26c&n=1')).text).toBe('decoded');
  expect((await post('q=x%20y')).text).toBe('as sent');
  expect((await post('q=other')).status).toBe(502);
});

test('an entry that did not keep its request body takes any, after those that did', async () => {
  const { ask } = await replaying(
    entry('/', 'any', posting({ text: '' }, { bodySize: 4 })),
    entry('/', 'exact', posting({ text: 'this' })),
  );
  expect((await ask('/', { method: 'POST', body: 'this' })).text).toBe('exact');
  expect((await ask('/', { method: 'POST', body: 'that' })).text).toBe('any');
});

test('a Latin-1 header that was edited to hold other characters loses none', async () => {
  const headers = [{ name: 'X-Name', value: 'é日', _latin1: true }];
  const { ask } = await replaying(entry('/', '', { response: { headers } }));
  expect(Buffer.from((await ask('/')).headers['x-name'], 'latin1').toString()).toBe('é日');
});

test.each([
  ['no size', { content: {}, bodySize: -1 }],
  ['a size of 0 beside bytes on the wire', { content: { size: 0 }, bodySize: 900 }],
  [
    'a text far shorter than its length',
    { content: { text: 'abc' }, headers: headersOf({ 'Content-Length': '900' }) },
  ],
  ['a size of -1', { content: { size: -1 }, bodySize: 900 }],
  [
    'a size of 0 beside a length',
    { content: { size: 0 }, headers: headersOf({ 'Content-Length': '900' }) },
  ],
  ['a text far shorter than its size', { content: { size: 900, text: 'the start' } }],
  [
    'base64 far shorter than its size',
    { content: { size: 900, text: 'AAAA', encoding: 'base64' } },
  ],
])('an entry with %s is never replayed as whole', async (_, response) => {
  const { ask } = await replaying(entry('/', undefined, { response }));
  expect(await ask('/')).toMatchObject({
    status: 502,
    text: expect.stringContaining('without its body'),
  });
});

test('a text that has lost only a byte-order mark or its UTF-16 is whole', async () => {
  const sized = (size) => ({ response: { content: { size, text: 'whole text' } } });
  const { ask } = await replaying(entry('/bom', '', sized(13)), entry('/wide', '', sized(22)));
  expect([(await ask('/bom')).text, (await ask('/wide')).text]).toEqual([
    'whole text',
    'whole text',
  ]);
});

test('null for a response or a status is passed over, and the upload counts what can be played', async () => {
  const { daemon } = await replaying();
  const entries = [
    entry('/', 'fine'),
    { ...entry('/none'), response: null },
    entry('/no-status', undefined, { response: { status: null } }),
  ];
  expect(await daemon.client.uploadTape('other', { log: { entries } })).toMatchObject({
    entries: 3,
    playable: 1,
  });
});
