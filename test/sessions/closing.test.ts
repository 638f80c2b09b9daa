import { describe, expect, test } from 'vitest';
import { converse, dialProxy, openTunnel, request } from '../support/clients.js';
import { startOrigin } from '../support/origins.js';
import { portOf, startScene } from './support.js';

const byCountry = ({ byLogin }) => ({
  hops: [{ proxyUrl: byLogin.url.replace('{session}', '{country}'), vars: { country: 'us' } }],
});
const IN_GERMANY = { name: 'a', vars: { country: 'de' } };
const loginsAt = ({ byLogin }) => [...new Set(byLogin.asked.map((one) => one.credentials))];

describe('a session stays closed, and its requests never take the default login,', () => {
  test.each([
    ['on its port', 'plain', ({ session }) => dialProxy(session)],
    [
      'in a tunnel from its port',
      'tls',
      ({ daemon, session, url }) => openTunnel(portOf(daemon, session), url),
    ],
    [
      'in a tunnel that its username opened',
      'tls',
      ({ daemon, url }) => openTunnel(daemon, url, { user: 'a:x' }),
    ],
  ])('if they were read %s just before it was closed', async (_, kind, dial) => {
    const site = await startOrigin(kind);
    const { network, daemon, client } = await startScene(byCountry);
    const session = await client.openSession(IN_GERMANY);
    const socket = await dial({ daemon, session, url: site.url });
    const admin = dialProxy({ proxyUrl: daemon.adminUrl });
    const get = `GET ${kind === 'plain' ? site.url : ''}/ HTTP/1.1\r\nHost: ${new URL(site.url).host}\r\n\r\n`;
    const call = (method) =>
      `${method} /api/sessions/a HTTP/1.1\r\nHost: ${new URL(daemon.adminUrl).host}\r\n\r\n`;
    await converse(socket, get, /hello/);
    await converse(admin, call('GET'), /}$/);

    // The daemon is in this process, so it reads both in one turn of the event loop.
    const cut = converse(socket, get.repeat(3));
    expect(await converse(admin, call('DELETE'), /\r\n\r\n/)).toMatch(/^HTTP\/1.1 204/);
    await cut;
    expect(await client.listSessions()).toEqual([]);
    expect(loginsAt(network)).toEqual(['me-de:pw']);
  });

  test('if they were waiting for the cache to fetch their URL', async () => {
    const held = [];
    let answer = (response) => held.push(response);
    const site = await startOrigin('plain', (_, response) =>
      answer(response.setHeader('Cache-Control', 'no-store')),
    );
    const { network, daemon, client } = await startScene(byCountry, { cache: 'standard' });
    const session = await client.openSession(IN_GERMANY);
    // A close does not cut a connection to the proxy port, which other sessions may use too.
    const ask = () => request(daemon, `${site.url}/a.js`, { user: 'a:x' });
    const replies = Promise.all([ask(), ask(), ask()]);
    await expect.poll(async () => [held.length, (await session.info()).requests]).toEqual([1, 3]);

    await session.close();
    answer = (response) => response.end();
    answer(held[0]);
    const statuses = (await replies).map(({ status }) => status);
    expect(loginsAt(network)).toEqual(['me-de:pw']);
    expect(statuses.sort()).toEqual([200, 502, 502]);
    expect(await client.listSessions()).toEqual([]);
  });
});

describe('a name', () => {
  test.each(['\ud83d', '\ude00', 'a\ud83db', '\ude00\ud83d'])(
    'with a lone surrogate, %j, is refused, as no URL could close it',
    async (name) => {
      const { daemon, client } = await startScene();
      const { status, text } = await daemon.api('POST', '/api/sessions', { name });
      expect([status, text]).toEqual([400, expect.stringContaining('name: ')]);
      expect(await client.listSessions()).toEqual([]);
    },
  );

  test('with a whole pair opens and closes', async () => {
    const { client } = await startScene();
    const session = await client.openSession({ name: '\ud83d\ude00' });
    await session.close();
    expect(await client.listSessions()).toEqual([]);
  });
});
