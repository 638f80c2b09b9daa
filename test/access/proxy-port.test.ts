import { describe, expect, test } from 'vitest';
import { basic, connect, converse, dialProxy, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { resolveSettings } from '../../src/options/settings.js';

describe('--auth', () => {
  test.each([undefined, 'me:wrong', 'you:se:cret', 'me2:se:cret', ':'])(
    'turns %s away',
    async (user) => {
      const origin = await startOrigin('plain');
      const daemon = await startDaemon({}, { auth: 'me:se:cret' });
      const headers = user ? { 'Proxy-Authorization': basic(user) } : {};
      const answers = [
        await request(daemon, origin.url, { user }),
        await connect(daemon, 'localhost:1', headers),
      ];
      for (const answer of answers) {
        expect([answer.status, answer.headers['proxy-authenticate']]).toEqual([
          407,
          expect.stringMatching(/^Basic/),
        ]);
      }
      expect(origin.connections).toBe(0);
    },
  );

  test.each(['plain', 'tls'])(
    'lets the user in, and no %s origin or log sees the password',
    async (kind) => {
      const origin = await startOrigin(kind);
      const daemon = await startDaemon({}, { auth: 'me:se:cret' });
      expect((await request(daemon, origin.url, { user: 'me:se:cret' })).status).toBe(200);
      expect(JSON.stringify([origin.requests, daemon.logs])).not.toMatch(/cret|authorization/i);
    },
  );

  test('covers upgrades', async () => {
    const daemon = await startDaemon({}, { auth: 'me:secret' });
    const sent =
      'GET http://localhost:1/ HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
    expect(await converse(dialProxy(daemon), sent)).toMatch(/^HTTP\/1.1 407/);
  });
});

test('--allow-client lets in its ranges alone', async () => {
  const origin = await startOrigin('plain');
  const statusWith = async (allowClient) =>
    (await request(await startDaemon({}, { allowClient }), origin.url)).status;
  expect([await statusWith(['10.0.0.0/8']), await statusWith(['10.0.0.0/8', '127.0.0.1'])]).toEqual(
    [403, 200],
  );
});

test('past --max-connections a client is told so, until one closes', async () => {
  const origin = await startOrigin('plain');
  const daemon = await startDaemon({}, { maxConnections: 2 });
  const held = [await connect(daemon, 'localhost:443'), await connect(daemon, 'localhost:443')];
  const { status, text } = await request(daemon, origin.url);
  expect([status, text]).toEqual([503, expect.stringContaining('--max-connections')]);
  held[0].socket.destroy();
  await expect.poll(async () => (await request(daemon, origin.url)).status).toBe(200);
});

test.each([
  'localhost',
  'LOCALHOST.',
  'a.localhost',
  '127.0.0.1',
  '127.1',
  '2130706433',
  '0x7f.0.0.1',
  '0.0.0.0',
  '[::ffff:127.0.0.1]',
])("the daemon's own ports are refused as %s", async (host) => {
  const daemon = await startDaemon(
    { tunnel: [{ hosts: ['127.0.0.1'] }] },
    { allowTarget: '127.0.0.0/8' },
  );
  for (const { port } of [new URL(daemon.adminUrl), new URL(daemon.proxyUrl)]) {
    const sent = `GET http://${host}:${port}/api/config HTTP/1.1\r\nHost: localhost\r\n\r\n`;
    expect(await converse(dialProxy(daemon), sent, /Shunpike: /)).toMatch(
      /^HTTP\/1.1 403.*destination_ip_prohibited/s,
    );
    expect((await connect(daemon, `127.0.0.1:${port}`)).status).toBe(403);
  }
});

test.each([
  [{ host: '0.0.0.0' }, '--admin-token, and --auth or --allow-client'],
  [{ host: '::', auth: 'a:b' }, 'needs --admin-token'],
  [{ host: '192.0.2.1', adminToken: 't' }, 'needs --auth or --allow-client'],
  [{ adminHost: '0.0.0.0' }, 'needs --admin-token'],
  [{ adminHost: '0.0.0.0', adminToken: '' }, '--admin-token: is empty'],
])('the daemon will not start with %j', async (flags, reason) => {
  await expect(resolveSettings(flags)).rejects.toThrow(reason);
});
