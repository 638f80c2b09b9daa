import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { describe, expect, test } from 'vitest';
import { resolveSettings } from '../../src/options/settings.js';
import { defer } from '../support/cleanup.js';
import { connect, openTunnel, request } from '../support/clients.js';
import { chainOf, spawnDaemon, startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { freePort } from '../support/programs.js';
import { requires } from '../support/requirements.js';
import { portOf, startScene } from './support.js';

const portNumber = ({ proxyUrl }) => Number(new URL(proxyUrl).port);

test('a name is opened once, however many ask at a time', async () => {
  const { api } = await startDaemon();
  const answers = await Promise.all(
    [1, 2, 3].map(() => api('POST', '/api/sessions', { name: 'a/é' })),
  );
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 200, 201]);
  expect(new Set(answers.map(({ json }) => json.proxyUrl)).size).toBe(1);
  expect((await api('GET', '/api/sessions/a%2F%C3%A9')).json).toEqual({
    name: 'a/é',
    proxyUrl: answers[0].json.proxyUrl,
    vars: {},
    pinned: false,
    staticDirect: true,
    label: null,
    hop: null,
    proxy: null,
    exit: null,
    requests: 0,
    paidBytes: 0,
    cost: 0,
  });
});

test('a session with no name given gets one of its own', async () => {
  const { api } = await startDaemon();
  const [one, other] = [await api('POST', '/api/sessions'), await api('POST', '/api/sessions')];
  expect(one.json.name).not.toBe(other.json.name);
});

test.each([
  [{ name: '' }, /^name: must be a string of 1 to 256/],
  [{ name: 'n'.repeat(257) }, /^name: must be/],
  [{ name: '..' }, /^name: cannot be part of a URL/],
  [{ pin: true }, /^pin: unknown key; use name, vars, pinned/],
  [{ pinned: 'yes' }, /^pinned: /],
  [{ vars: { country: 1 } }, /^vars.country: must be a string/],
])('%j is refused, and opens nothing', async (options, detail) => {
  const { api, client } = await startDaemon();
  const { status, json } = await api('POST', '/api/sessions', options);
  expect([status, json.detail]).toEqual([400, expect.stringMatching(detail)]);
  expect(await client.listSessions()).toEqual([]);
});

test('the longest name can be read, rotated and closed', async () => {
  const { client } = await startDaemon();
  const session = await client.openSession({ name: '界'.repeat(256) });
  await session.rotate();
  await client.closeSession(session.name);
  expect(await client.listSessions()).toEqual([]);
});

test('nothing that arrives at a port can name another session', async () => {
  const plain = await startOrigin('plain');
  const { site, daemon, client } = await startScene();
  const port = portOf(daemon, await client.openSession({ name: 'mine' }));
  const claims = { user: 'other:x', headers: { 'Shunpike-Session': 'third' } };
  await request(port, plain.url, claims);
  await request(port, site.url, claims);
  await request(port, site.url, { ...claims, version: 2 });
  expect((await client.traffic()).map(({ session }) => session)).toEqual(Array(3).fill('mine'));
});

test('each session has its own exit, traffic and cost, however it was named', async () => {
  const { network, daemon, client, exitOf } = await startScene();
  const opened = await client.openSession({ name: 'opened' });
  const exits = [
    await exitOf(opened),
    await exitOf(daemon, { user: 'named:x' }),
    await exitOf(opened),
  ];
  expect(exits).toEqual(['127.0.2.1', '127.0.2.2', '127.0.2.1']);

  const [first, second] = await client.listSessions();
  const proxy = `http://${new URL(network.byLogin.url).host}`;
  expect(first).toMatchObject({ name: 'opened', hop: 'paid', proxy, requests: 2 });
  expect(second).toMatchObject({ name: 'named', hop: 'paid', proxy, requests: 1 });
  expect(second).not.toHaveProperty('proxyUrl');
  expect(first.cost).toBeCloseTo((first.paidBytes * 5) / 1e9, 12);
  await expect
    .poll(async () => {
      const paid = (await client.listSessions()).map(({ paidBytes }) => paidBytes);
      return paid[0] + paid[1] - (await client.stats()).spent.bytes;
    })
    .toBe(0);
  expect(await client.traffic(undefined, { session: 'opened' })).toHaveLength(2);
  expect(await client.traffic(1, { session: 'named' })).toMatchObject([{ session: 'named' }]);
});

test('closing ends its port and all its connections, and leaves others alone', async () => {
  const { site, daemon, client, exitOf } = await startScene();
  const [closed, kept] = [
    await client.openSession({ name: 'a', pinned: true }),
    await client.openSession(),
  ];
  const tunnels = [
    await openTunnel(portOf(daemon, closed), site.url),
    await openTunnel(daemon, site.url, { user: 'a:x' }),
  ];
  const over = await openTunnel(portOf(daemon, kept), site.url);
  await exitOf(closed, { over: tunnels[0] });

  await Promise.all([closed.close(), ...tunnels.map((tunnel) => once(tunnel.resume(), 'close'))]);
  await expect(exitOf(closed)).rejects.toThrow('ECONNREFUSED');
  await expect.poll(() => site.open.size).toBe(0);
  await expect(client.getSession('a')).rejects.toMatchObject({ status: 404 });
  await expect(client.rotateSession('a')).rejects.toMatchObject({ status: 404 });
  expect(await exitOf(kept, { over })).toBe('127.0.2.2');
  expect(await (await client.openSession({ name: 'a' })).info()).toMatchObject({
    pinned: false,
    requests: 0,
    hop: null,
  });
});

describe("a port has the proxy port's guards", () => {
  test('--auth', async () => {
    const { site, daemon, client, get } = await startScene('byLogin', { auth: 'me:pw' });
    const session = await client.openSession({ name: 'a' });
    expect((await connect(portOf(daemon, session), new URL(site.url).host)).status).toBe(407);
    expect((await get(session, { user: 'me+b:pw' })).status).toBe(200);
    expect(await client.traffic()).toMatchObject([{ session: 'a' }]);
  });

  test.each([
    [{ allowClient: '192.0.2.1' }, 403],
    [{ maxConnections: 1 }, 503],
  ])('%j', async (flags, status) => {
    const origin = await startOrigin('plain');
    const daemon = await startDaemon({}, flags);
    await connect(daemon, new URL(origin.url).host);
    expect((await request(await daemon.client.openSession(), origin.url)).status).toBe(status);
  });

  test('it is one of our own listeners, until it closes', async () => {
    const daemon = await startDaemon();
    const session = await daemon.client.openSession();
    expect((await request(daemon, session.proxyUrl)).text).toContain(
      "one of this proxy's own ports",
    );
    await daemon.client.setChain(chainOf([session.proxyUrl]).chain);
    expect((await request(daemon, 'http://localhost:9/')).text).toContain('makes a loop');
    await session.close();
    expect((await request(daemon, 'http://localhost:9/')).text).toContain('ECONNREFUSED');
  });
});

describe('--session-ports', () => {
  test('refuses clearly when the range is used up, by us or by others', async () => {
    const port = await freePort();
    const { client } = await startDaemon({}, { sessionPorts: `${port}-${port}` });
    const usedUp = { status: 429, message: expect.stringContaining('--session-ports') };
    const session = await client.openSession();
    expect(portNumber(session)).toBe(port);
    await expect(client.openSession()).rejects.toMatchObject(usedUp);
    await session.close();

    const stranger = createServer().listen(port, '127.0.0.1');
    defer(() => stranger.close());
    await once(stranger, 'listening');
    await expect(client.openSession()).rejects.toMatchObject(usedUp);
    await once(stranger.close(), 'close');
    expect(portNumber(await client.openSession())).toBe(port);
  });

  test.each(['7000', '7010-7000', '0-10', '7000-70000', 'a-b'])(
    '%s is no range',
    async (sessionPorts) => {
      await expect(resolveSettings({ sessionPorts })).rejects.toThrow(
        '--session-ports: must be FROM-TO',
      );
    },
  );
});

test('an idle session is closed, but not one with a connection open', async () => {
  const { site, daemon, client } = await startScene('byLogin', { sessionIdle: 1 });
  await openTunnel(portOf(daemon, await client.openSession({ name: 'busy' })), site.url);
  const left = await client.openSession({ name: 'left' });
  await expect
    .poll(async () => (await client.listSessions()).map(({ name }) => name))
    .toEqual(['busy']);
  await expect(request(left, 'http://localhost:9/')).rejects.toThrow('ECONNREFUSED');
});

test('sessions that were used and closed leave no descriptor', async () => {
  requires('/proc/self/fd');
  const origin = await startOrigin('plain');
  const daemon = await spawnDaemon();
  const descriptors = () => readdirSync(`/proc/${daemon.child.pid}/fd`).length;
  const useOne = async () => {
    const session = await daemon.client.openSession();
    await request(session, origin.url, { over: await openTunnel(session, origin.url) });
    await session.close();
  };
  await useOne();
  const before = descriptors();
  for (let round = 0; round < 10; round++) await Promise.all(Array.from({ length: 20 }, useOne));
  await expect.poll(descriptors).toBeLessThanOrEqual(before);
});
