import { expect, test } from 'vitest';
import { converse, dialProxy, open, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';

const HEAD = 'HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nCache-Control: max-age=60\r\n';

test.each([
  ['Content-Length: 2\r\n\r\nok', 1],
  ['Content-Length: 2\r\n\r\nok, and more', 2],
  ['Content-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n', 2],
  ['Content-Length: 2\r\nTransfer-Encoding: identity\r\n\r\nok', 2],
])('after %j, two requests take %i connections and fetches', async (rest, count) => {
  const origin = await startRawOrigin((socket) => socket.write(HEAD + rest));
  const daemon = await startDaemon({ cache: { mode: 'aggressive' } });
  const texts = [
    (await request(daemon, origin.url)).text,
    (await request(daemon, origin.url)).text,
  ];
  expect([texts, origin.connections, origin.received.length]).toEqual([['ok', 'ok'], count, count]);
});

test.each(
  [1, 2].flatMap((version) =>
    ['nothing', 'the cache', 'a tape', 'a body sign'].map((by) => [version, by]),
  ),
)(
  'an HTTP/%i client gets every byte of a cut body that %s reads, and then the abort',
  async (version, reader) => {
    const origin = await startRawOrigin(
      (socket) => socket.end(`${HEAD}Content-Length: 900000\r\n\r\n${'x'.repeat(400_000)}`),
      { secure: true },
    );
    const daemon = await startDaemon({
      cache: { mode: reader === 'the cache' ? 'standard' : 'off' },
      ...chainOf([null], { backoffOn: reader === 'a body sign' ? [{ body: 'denied' }] : [] }),
    });
    if (reader === 'a tape') await daemon.client.recordTape('cut');
    const { stream } = await open(daemon, origin.url, { version });
    let bytes = 0;
    await new Promise((closed) =>
      stream.on('data', ({ length }) => (bytes += length)).on('close', closed),
    );
    expect([bytes, version === 1 ? stream.complete : !stream.rstCode]).toEqual([400_000, false]);
  },
);

test('a block with a sloppy head backs off', async () => {
  const origin = await startRawOrigin((socket) => {
    const status = socket.remoteAddress === '127.0.0.1' ? '403.6 No\r\nBad Name: x' : '200 OK';
    socket.end(`HTTP/1.1 ${status}\r\n\r\n`);
  });
  const daemon = await startDaemon(chainOf([null, await startEndProxy('socks5')]));
  expect((await request(daemon, origin.url)).status).toBe(200);
});

test('a request with two Host fields is refused', async () => {
  const origin = await startOrigin('plain');
  const daemon = await startDaemon();
  const answer = await converse(
    dialProxy(daemon),
    `GET ${origin.url}/ HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n`,
    /field\n/,
  );
  expect([answer.split('\r\n')[0], origin.requests]).toEqual(['HTTP/1.1 400 Bad Request', []]);
});
