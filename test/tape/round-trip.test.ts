import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { basic, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';
import { counting, entriesOn, textsOn } from './support.js';

/** Runs `traffic` while recording, and again while replaying with the origin gone. */
async function roundTrip(origin, traffic, rules = {}) {
  const daemon = await startDaemon(rules);
  const ask = (path, options) => request(daemon, origin.url + path, options);
  await daemon.client.recordTape('t');
  const live = await traffic(ask);
  await daemon.client.stopTape('t');
  origin.close();
  await daemon.client.replayTape('t');
  return { daemon, ask, live, replayed: await traffic(ask), entries: await entriesOn(daemon) };
}

const TEXT = '\uFEFFnaïve "日本語" \\ 🎞\r\n'.repeat(20_000);

describe.each([
  { kind: 'plain', version: 1 },
  { kind: 'tls', version: 1 },
  { kind: 'h2', version: 2 },
])('$kind origin, HTTP/$version client', ({ kind, version }) => {
  test('bodies of any kind and size come back as they were', async () => {
    const bodies = [Buffer.alloc(0), randomBytes(7), randomBytes(1_000_001), Buffer.from(TEXT)];
    const origin = await startOrigin(kind, (_, response, { body }) => response.end(body));
    const { live, replayed, entries } = await roundTrip(origin, (ask) =>
      Promise.all(bodies.map((body) => ask('/echo', { method: 'POST', body, version }))),
    );
    for (const answers of [live, replayed]) {
      expect(answers.map(({ body }, index) => body.equals(bodies[index]))).not.toContain(false);
    }
    expect(entries.some(({ response }) => response.content.text === TEXT)).toBe(true);
  });

  test('HEAD, 204, redirects, cookies and ranges', async () => {
    const origin = await startOrigin(kind, ({ url, headers }, response) => {
      if (url === '/none') return response.writeHead(204).end();
      if (url === '/part') return response.writeHead(206).end(headers.range);
      const fields = { Location: '/next', 'Set-Cookie': ['a=1', 'b=2'], 'Content-Length': 5 };
      response.writeHead(302, fields).end('moved');
    });
    const { live, replayed, ask } = await roundTrip(origin, async (ask) => [
      await ask('/', { version }),
      await ask('/', { version, method: 'HEAD' }),
      await ask('/none', { version }),
      await ask('/part', { version, headers: { Range: 'bytes=0-8' } }),
      await ask('/part', { version, headers: { Range: 'bytes=1-9' } }),
    ]);
    expect(replayed).toMatchObject(
      live.map(({ status, text, headers }) => ({ status, text, headers: { date: headers.date } })),
    );
    for (const { headers } of replayed.slice(0, 2)) {
      expect(headers).toMatchObject({ 'set-cookie': ['a=1', 'b=2'], 'content-length': '5' });
    }
    expect((await ask('/part', { headers: { Range: 'bytes=0-8' } })).text).toBe('bytes=0-8');
    expect((await ask('/part')).status).toBe(502);
  });
});

const encodedOrigin = (coding, bytes) =>
  startOrigin('plain', (_, response) =>
    response.writeHead(200, { 'Content-Encoding': coding }).end(bytes),
  );

test.each([
  ['gzip', gzipSync],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', brotliCompressSync],
  ['gzip, br', (text) => brotliCompressSync(gzipSync(text))],
])('a %s body reaches the client as sent, and the tape decoded', async (coding, encode) => {
  const sent = encode(TEXT);
  const { live, replayed } = await roundTrip(await encodedOrigin(coding, sent), (ask) => ask('/'));
  expect([live.headers['content-encoding'], live.body.equals(sent)]).toEqual([coding, true]);
  expect(replayed.headers).not.toHaveProperty('content-encoding');
  expect(replayed.text === TEXT).toBe(true);
});

test.each([
  ['an unknown coding', 'zstd', () => randomBytes(50)],
  ['damaged data', 'gzip', () => gzipSync(TEXT).subarray(0, 500)],
  ['a decompression bomb', 'gzip', () => gzipSync(Buffer.alloc(70 * 2 ** 20))],
])('%s is kept as it came', async (_, coding, make) => {
  const sent = make();
  const { replayed } = await roundTrip(await encodedOrigin(coding, sent), (ask) => ask('/'));
  expect(replayed.headers['content-encoding']).toBe(coding);
  expect(replayed.body.equals(sent)).toBe(true);
});

test('a recording asks only for codings that it can undo', async () => {
  const origin = await startOrigin('plain');
  await roundTrip(origin, async (ask) => {
    await ask('/', { headers: { 'Accept-Encoding': 'gzip, deflate, br, zstd, dcb' } });
    await ask('/', { headers: { 'Accept-Encoding': 'zstd;q=1' } });
  });
  const asked = origin.requests.map(({ headers }) => headers['accept-encoding']);
  expect(asked).toEqual(['gzip, deflate, br', 'identity']);
});

test('bytes outside ASCII survive in a head, and in text of another charset', async () => {
  const head =
    'X-Latin: caf\xe9\r\nX-Utf8: caf\xc3\xa9\r\nContent-Type: text/plain; charset=latin1';
  const origin = await startRawOrigin((socket) =>
    socket.write(
      `HTTP/1.1 200 Tr\xe8s bien\r\n${head}\r\nContent-Length: 2\r\n\r\n\xc3\xa9`,
      'latin1',
    ),
  );
  const { live, replayed } = await roundTrip(origin, (ask) => ask('/'));
  expect(replayed).toMatchObject({ reason: live.reason, rawHeaders: live.rawHeaders, text: 'é' });
  expect(replayed.headers['x-latin']).toBe('caf\xe9');
});

test('an upload too large to keep is still matched exactly', async () => {
  const body = randomBytes(9 * 2 ** 20);
  const origin = await startOrigin('plain', counting());
  const { replayed, ask, entries } = await roundTrip(origin, (ask) =>
    ask('/', { method: 'PUT', body: Readable.from([body]) }),
  );
  expect([replayed.text, entries[0].request.postData.text]).toEqual(['1', '']);
  expect((await ask('/', { method: 'PUT', body: body.subarray(1) })).status).toBe(502);
});

test('a form matches whatever its multipart boundary', async () => {
  const form = (value) => {
    const boundary = randomBytes(8).toString('hex');
    const headers = { 'Content-Type': `multipart/form-data; boundary=${boundary}` };
    return { method: 'POST', headers, body: `--${boundary}\r\n\r\n${value}\r\n--${boundary}--` };
  };
  const origin = await startOrigin('plain', counting());
  const { ask } = await roundTrip(origin, async (ask) => [
    await ask('/', form('a')),
    await ask('/', form('b')),
  ]);
  expect((await ask('/', form('b'))).text).toBe('2');
  expect((await ask('/', form('a'))).text).toBe('1');
  expect((await ask('/', form('c'))).status).toBe(502);
});

test('with the cache on, the tape holds what the client got, hits included', async () => {
  const origin = await startOrigin('plain', counting());
  const daemon = await startDaemon({ cache: { mode: 'aggressive-get' } });
  await request(daemon, origin.url);
  await daemon.client.recordTape('t');
  await request(daemon, origin.url);
  expect(await textsOn(daemon)).toEqual(['1']);
  expect(origin.requests).toHaveLength(1);
});

test('neither our credentials nor those of an end proxy reach a tape or the log', async () => {
  const origin = await startOrigin('plain');
  const endProxy = await startEndProxy('http');
  const proxyUrl = endProxy.url.replace('//', '//vendor:paid-secret@');
  const daemon = await startDaemon(chainOf([proxyUrl]), { auth: 'me:own-secret' });
  await daemon.client.recordTape('t');
  expect((await request(daemon, origin.url, { user: 'me:own-secret' })).status).toBe(200);
  const written = JSON.stringify([await entriesOn(daemon), daemon.logs]);
  expect(written).toContain('hello');
  expect(written).not.toMatch(/secret|proxy-authorization/i);
  expect(written).not.toContain(basic('me:own-secret').slice(6));
});
