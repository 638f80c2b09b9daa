import { createSecureServer } from 'node:http2';
import { connect, createServer as createTcpServer } from 'node:net';
import { createServer } from 'node:tls';
import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { serve } from '../support/origins.js';
import { testPki } from '../support/pki.js';

const [DATA, HEADERS, SETTINGS] = [0, 1, 4];
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const PREFACE_BYTES = 24;

function frame(type, flags, stream, payload = '') {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(stream, 5);
  return Buffer.concat([head, Buffer.from(payload, 'latin1')]);
}

/** RFC 7541 section 6.2.2, for short names and values. */
const literal = (field) =>
  `\0${field.map((text) => String.fromCharCode(text.length) + text).join('')}`;

/** Answers HTTP/2 with these fields, which Node's server would refuse to send. `asked` lists versions. */
async function startSlippingOrigin(fields) {
  const asked = [];
  const server = createServer(
    { ...testPki().server, ALPNProtocols: ['h2', 'http/1.1'] },
    (socket) => {
      socket.on('error', () => {});
      if (socket.alpnProtocol !== 'h2') {
        return socket.on('data', () => {
          asked.push(1);
          socket.write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok');
        });
      }
      socket.write(Buffer.concat([frame(SETTINGS, 0, 0), frame(SETTINGS, ACK, 0)]));
      let [bytes, at] = [Buffer.alloc(0), PREFACE_BYTES];
      socket.on('data', (chunk) => {
        bytes = Buffer.concat([bytes, chunk]);
        for (; at + 9 <= bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
          if (bytes[at + 3] !== HEADERS) continue;
          asked.push(2);
          const stream = bytes.readUInt32BE(at + 5);
          const head = [[':status', '200'], ...fields].map(literal).join('');
          socket.write(
            Buffer.concat([
              frame(HEADERS, END_HEADERS, stream, head),
              frame(DATA, END_STREAM, stream, 'ok'),
            ]),
          );
        }
      });
    },
  );
  return { url: `https://localhost:${(await serve(server)).port}`, asked };
}

test.each([
  [[['upgrade', 'h2,h2c']]],
  [[['keep-alive', 'timeout=5']]],
  [[['connection', 'close']]],
  [[['transfer-encoding', 'chunked']]],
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
