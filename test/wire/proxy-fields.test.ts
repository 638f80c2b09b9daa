import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startRawOrigin } from '../support/origins.js';

test('what an end proxy says about our login does not reach the client', async () => {
  const fields = 'Proxy-Authentication-Info: nextnonce="a"\r\nProxy-Authenticate: Basic\r\n';
  const proxy = await startRawOrigin((socket) =>
    socket.write(`HTTP/1.1 200 OK\r\n${fields}Content-Length: 2\r\n\r\nok`),
  );
  const daemon = await startDaemon(chainOf([proxy]));
  const { text, rawHeaders } = await request(daemon, 'http://a.site.localhost/');
  expect(text).toBe('ok');
  expect(rawHeaders.join()).not.toMatch(/proxy-authentic/i);
});
