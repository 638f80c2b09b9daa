import { createSecureServer } from 'node:http2';
import { connect, createServer as createTcpServer } from 'node:net';
import { expect, test } from 'vitest';
import { openHttp2, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { serve } from '../support/origins.js';
import { testPki } from '../support/pki.js';
import { startFrameOrigin } from './http2-origin.js';

const startSlippingOrigin = (fields) => startFrameOrigin(() => ({ fields, body: 'ok' }));

test.each([
  [[['upgrade', 'h2,h2c']]],
  [[['keep-alive', 'timeout=5']]],
  [[['connection', 'close']]],
  [[['transfer-encoding', 'identity']]],
  [[['X-Upper', 'a']]],
  [
    [
      ['content-length', '2'],
      ['content-length', '2'],
    ],
  ],
  [[['content-length', 'two']]],
])('%j is asked for again over HTTP/1.1, which the site then keeps', async (fields) => {
  const [origin, daemon] = [await startSlippingOrigin(fields), await startDaemon()];
  const texts = [
    (await request(daemon, origin.url)).text,
    (await request(daemon, origin.url)).text,
  ];
  expect([texts, origin.asked]).toEqual([
    ['ok', 'ok'],
    [2, 1, 1],
  ]);
  expect((await daemon.client.traffic()).map(({ attempts }) => attempts.length)).toEqual([1, 1]);
});

test('an origin that stops reading an upload for a while is not taken for dead', async () => {
  const server = createSecureServer({
    ...testPki().server,
    settings: { initialWindowSize: 2 ** 30 },
  });
  const origin = await serve(server);
  server.on('session', (session) => session.setLocalWindowSize(2 ** 30));
  server.on('request', (upload, response) => upload.resume().on('end', () => response.end('ok')));
  const slowLink = await serve(
    createTcpServer((near) => {
      const far = connect(origin.port, '127.0.0.1').on('error', () => {});
      far.pipe(near);
      near.on('data', (chunk) => {
        const isFirstMegabyte = near.bytesRead > 1e6 && near.bytesRead - chunk.length <= 1e6;
        far.write(chunk);
        if (isFirstMegabyte) setTimeout(() => near.resume(), 1_500, near.pause());
      });
    }),
  );
  const options = { method: 'POST', body: Buffer.alloc(40e6) };
  expect(
    (await request(await startDaemon(), `https://localhost:${slowLink.port}`, options)).text,
  ).toBe('ok');
});

test('a POST is not repeated, and the next one goes by HTTP/1.1', async () => {
  const [origin, daemon] = [await startSlippingOrigin([['upgrade', 'h2']]), await startDaemon()];
  const post = async () => (await request(daemon, origin.url, { method: 'POST' })).status;
  expect([await post(), await post(), origin.asked]).toEqual([502, 200, [2, 1]]);
});

test('a space at the end of a value costs at most its field, and on a recent Node nothing', async () => {
  const [origin, daemon] = [await startSlippingOrigin([['x-mark', 'a ']]), await startDaemon()];
  const { text, headers } = await request(daemon, origin.url);
  expect(text).toBe('ok');
  if (Number.parseInt(process.versions.node) >= 24) expect(headers['x-mark']).toBe('a');
});

test('no request is left waiting on a session that a slip has ended', async () => {
  const slip = { fields: [['keep-alive', 'timeout=5']], body: 'ok' };
  const held = 3;
  // Only the request after the held ones is answered over HTTP/2.
  const origin = await startFrameOrigin(
    (version, count) => (version === 1 || count > held) && slip,
  );
  const daemon = await startDaemon({}, { responseTimeout: 5 });
  const over = await openHttp2(daemon, origin.url);
  const get = () => request(daemon, origin.url, { version: 2, over });
  const waiting = Array.from({ length: held }, get);
  await expect.poll(() => origin.asked.length).toBe(held);
  expect((await get()).text).toBe('ok');
  // An older nghttp2 resets one stream, and the others wait for the origin as they should.
  const [, minor] = process.versions.nghttp2.split('.').map(Number);
  const statuses = (await Promise.all(waiting)).map(({ status }) => status);
  expect(statuses).toEqual(Array(held).fill(minor >= 67 ? 200 : 504));
  expect((await get()).text).toBe('ok');
});
