import { once } from 'node:events';
import { get } from 'node:http';
import { expect, test } from 'vitest';
import { startDaemon } from '../support/daemon.js';

/** `fetch` would not send Host or Sec-Fetch-* as given. */
async function statusOf({ adminUrl }, path: string, headers = {}) {
  const [response] = await once(get(adminUrl + path, { headers, agent: false }), 'response');
  response.resume();
  return response.statusCode;
}

const LINK = {
  'Sec-Fetch-Site': 'cross-site',
  'Sec-Fetch-Mode': 'navigate',
  'Sec-Fetch-Dest': 'document',
};

test.each([
  ['/api/config', { Origin: 'https://crawled.test' }, 403],
  ['/api/config', { Origin: 'null' }, 403],
  ['/api/config', { Origin: 'http://127.0.0.1:1' }, 403],
  ['/api/config', { 'Sec-Fetch-Site': 'cross-site' }, 403],
  ['/api/config', { 'Sec-Fetch-Site': 'same-site' }, 403],
  ['/api/config', { Host: 'rebound.test' }, 403],
  ['/api/config', { Host: '127.0.0.1.rebound.test' }, 403],
  ['/api/config', LINK, 403],
  ['/nowhere', { Origin: 'https://crawled.test' }, 403],
  ['/', { ...LINK, 'Sec-Fetch-Dest': 'iframe' }, 403],
  ['/', LINK, 200],
  [
    '/api/config',
    { Host: 'localhost:1', Origin: 'http://localhost:1', 'Sec-Fetch-Site': 'same-origin' },
    200,
  ],
  ['/api/config', { Host: '[::1]:1', 'Sec-Fetch-Site': 'none' }, 200],
])('%s with %j is answered %i', async (path, headers, status) => {
  expect(await statusOf(await startDaemon(), path, headers)).toBe(status);
});

test('with a token, every route but health needs it, under any Host', async () => {
  const daemon = await startDaemon({}, { adminToken: 'secret' });
  const { paths } = await daemon.client.openapi();
  for (const [path, methods] of Object.entries(paths)) {
    for (const method of Object.keys(methods)) {
      const { status } = await daemon.api(method.toUpperCase(), path, undefined, {
        Authorization: 'Bearer secre',
      });
      expect([path, status]).toEqual([path, path === '/api/health' ? 200 : 401]);
    }
  }
  for (const path of ['/api/config/', '/%61pi/config', '/api/config?/api/health']) {
    expect(await statusOf(daemon, path)).toBe(401);
  }
  const authorized = { Host: 'daemon.internal', Authorization: 'bearer secret' };
  expect(await statusOf(daemon, '/api/config', authorized)).toBe(200);
  expect(
    await statusOf(daemon, '/api/config', { ...authorized, Origin: 'http://crawled.test' }),
  ).toBe(403);
});
