import { createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { serve } from '../support/origins.js';
import { testPki } from '../support/pki.js';

test('a connection that no request was left to use, and that has gone stale, is retried unseen', async () => {
  const sockets = [];
  const held = [];
  const answer = (socket) => socket.write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok');
  const secure = createTlsServer(testPki().server, (socket) => {
    const isSpare = sockets.push(socket) === 2;
    socket.on('error', () => {});
    socket.on('data', (text) => {
      if (isSpare) socket.destroy();
      else if (!text.includes('/slow')) answer(socket);
    });
  });
  const origin = await serve(
    createServer({ pauseOnConnect: true }, (socket) =>
      held.length > 0 || sockets.length !== 1
        ? secure.emit('connection', socket)
        : held.push(socket),
    ),
  );
  const daemon = await startDaemon();
  const get = (path = '/') => request(daemon, `https://localhost:${origin.port}${path}`);
  await get();

  // The second request asks for a new connection, and takes the first when that comes free.
  const asked = new Promise((resolve) => sockets[0].once('data', resolve));
  const slow = get('/slow');
  await asked;
  const waiting = get();
  await expect.poll(() => held.length).toBe(1);
  answer(sockets[0]);
  await Promise.all([slow, waiting]);
  secure.emit('connection', held[0]);
  await expect.poll(() => sockets.length).toBe(2);

  expect((await get()).text).toBe('ok');
  expect(sockets[1].destroyed).toBe(true);
});
