import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { connect, converse, dialProxy, openTunnel, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { serve, startOrigin } from '../support/origins.js';

const UPGRADE = 'Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

/** A way to the origin whose first connection can be made to drop everything, as a NAT does. */
async function startForgetfulRelay({ port }) {
  const pairs = [];
  const relay = await serve(
    net.createServer((near) => {
      const far = net.connect(port, '127.0.0.1').on('error', () => {});
      pairs.push([near, far]);
      near
        .on('close', () => far.destroy())
        .pipe(far)
        .pipe(near);
    }),
  );
  const forget = () => pairs[0].forEach((socket) => socket.unpipe());
  return { relay, forget, url: `https://localhost:${relay.port}` };
}

// These wait out the real limits, so they share one test.
test('stalled handshakes and dead connections are cut, and quiet exchanges are not', async () => {
  const polls = [];
  const origin = await startOrigin('h2', ({ url }, response) =>
    url === '/poll' ? polls.push(response) : response.end('ok'),
  );
  origin.server.on(
    'upgrade',
    (_, socket) => socket.write(`HTTP/1.1 101 Go\r\n${UPGRADE}`) && socket.pipe(socket),
  );
  const daemon = await startDaemon();

  const longPolls = [1, 2].map((version) => request(daemon, `${origin.url}/poll`, { version }));
  const webSocket = await openTunnel(daemon, origin.url);
  await converse(webSocket, `GET / HTTP/1.1\r\nHost: a\r\n${UPGRADE}`, /\r\n\r\n/);
  const keptAlive = await openTunnel(daemon, origin.url);
  await request(daemon, origin.url, { over: keptAlive });

  const halfHead = converse(dialProxy(daemon), 'GET http://localhost/ HTTP/1.1\r\n');
  const halfHello = converse((await connect(daemon, 'localhost:443')).socket, '\x16\x03\x01');

  const { relay, forget, url } = await startForgetfulRelay(origin);
  await request(daemon, url);
  forget();
  await sleep(10_500);
  expect([(await request(daemon, url)).text, relay.connections]).toEqual(['ok', 2]);

  expect([await halfHead, await halfHello]).toEqual([
    expect.stringMatching(/^HTTP\/1.1 408.*30 s/s),
    '',
  ]);
  for (const response of polls) response.end('late');
  expect((await Promise.all(longPolls)).map(({ text }) => text)).toEqual(['late', 'late']);
  expect(await converse(webSocket, 'echo', /echo/)).toBe('echo');
  expect((await request(daemon, origin.url, { over: keptAlive })).text).toBe('ok');
}, 90_000);
