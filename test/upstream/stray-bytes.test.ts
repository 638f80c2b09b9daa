import { describe, expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startRawOrigin } from '../support/origins.js';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';

/** A site that sends `extra` along with its first response. */
async function setUp(extra = '') {
  const origin = await startRawOrigin((socket) =>
    socket.write(origin.received.length === 1 ? OK + extra : OK),
  );
  const daemon = await startDaemon();
  return { origin, get: async () => (await request(daemon, origin.url)).text };
}

test('a connection with nothing after its response is reused', async () => {
  const { origin, get } = await setUp();
  expect([await get(), await get(), origin.connections]).toEqual(['ok', 'ok', 1]);
});

describe.each([
  ['bytes that are not HTTP', 'stray'],
  ['a second response', 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray'],
  ['part of a second response', 'HTTP/1.1 200 OK\r\nX-Stray: '],
])('a connection is closed after %s', (_, stray) => {
  test('along with the response', async () => {
    const { origin, get } = await setUp(stray);
    expect([await get(), await get(), origin.connections]).toEqual(['ok', 'ok', 2]);
    await expect.poll(() => origin.open.size).toBe(1);
  });

  test('while it is idle', async () => {
    const { origin, get } = await setUp();
    await get();
    for (const socket of origin.open) socket.write(stray);
    await expect.poll(() => origin.open.size).toBe(0);
    expect([await get(), origin.connections]).toEqual(['ok', 2]);
  });
});
