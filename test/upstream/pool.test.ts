import { expect, test } from 'vitest';
import { openHttp2, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

test.each(['tls', 'h2'])('two names at one address share no connection (%s)', async (kind) => {
  const origin = await startOrigin(kind, ({ socket }, response) => response.end(socket.servername));
  const daemon = await startDaemon();
  const url = `https://127.0.0.1:${origin.port}`;
  const names = ['shop.site.test', 'bank.site.test', 'shop.site.test'];
  const heard = [];
  for (const servername of names) {
    const over = await openTunnel(daemon, url, { servername });
    heard.push((await request(daemon, url, { over })).text);
  }
  expect([heard, origin.connections]).toEqual([names, 2]);
});

test('a burst dials six connections at once, as each handshake is paid for', async () => {
  const origin = await startOrigin('plain');
  // No dial to the site ever finishes, so the count cannot grow with the connections that are open.
  const proxy = await startEndProxy('socks5', { intercept: ({ host }) => host === 'localhost' });
  const daemon = await startDaemon(chainOf([proxy]), { spareConnections: 0 });
  const over = await openHttp2(daemon, origin.url);
  for (let n = 0; n < 30; n++) over.request({ ':path': '/' }).on('error', () => {});
  await expect.poll(async () => (await daemon.client.stats()).routes['hop-1']?.attempts).toBe(30);
  // This dial comes after the burst's, so the end proxy has accepted those by the time it is done.
  await request(daemon, `http://other.site.test:${origin.port}`);
  expect(proxy.connections).toBe(6 + 1);
});
