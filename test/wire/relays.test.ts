import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { connect, converse, dialProxy, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon, useSharedDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { serve, startOrigin, startRawOrigin } from '../support/origins.js';
import { testPki } from '../support/pki.js';

const shared = useSharedDaemon();
const UPGRADE = 'HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
const ROUTES = ['direct', 'http', 'https', 'socks5'];

async function daemonBy(route: string, rules = {}) {
  const endProxy = route === 'direct' ? null : await startEndProxy(route);
  const daemon = await startDaemon({ ...chainOf([endProxy]), ...rules });
  return { daemon, from: endProxy?.from ?? '127.0.0.1' };
}

async function startEcho(kind: string, options = {}) {
  const origin = await startOrigin(kind);
  const server = new WebSocketServer({
    server: origin.server,
    perMessageDeflate: true,
    ...options,
  });
  server.on('connection', (socket, { socket: { remoteAddress } }) => {
    socket.send(remoteAddress);
    socket.on('message', (message) => socket.send(message));
  });
  return origin;
}

async function openWebSocket(daemon, origin) {
  const socket = await openTunnel(daemon, origin.url);
  return new WebSocket(origin.url.replace('http', 'ws'), ['chat'], {
    createConnection: () => socket,
  });
}

describe('WebSockets', () => {
  const cells = ROUTES.flatMap((route) => ['plain', 'tls', 'h2'].map((kind) => [kind, route]));
  test.each(cells)('reach a %s origin by the %s route, options and all', async (kind, route) => {
    const { daemon, from } = await daemonBy(route);
    const socket = await openWebSocket(daemon, await startEcho(kind));
    expect(String((await once(socket, 'message'))[0])).toBe(from);
    expect([socket.protocol, socket.extensions]).toEqual(['chat', 'permessage-deflate']);

    const message = randomBytes(500_000);
    socket.send(message);
    expect((await once(socket, 'message'))[0].equals(message)).toBe(true);
    socket.close(4001);
    expect((await once(socket, 'close'))[0]).toBe(4001);
  });

  test('back off like any request, and outlast the response timeout', async () => {
    const verifyClient = ({ req }, done) => done(req.socket.remoteAddress !== '127.0.0.1', 403);
    const origin = await startEcho('tls', { verifyClient });
    const daemon = await startDaemon(chainOf([null, await startEndProxy()]), {
      responseTimeout: 0.5,
    });
    const socket = await openWebSocket(daemon, origin);
    expect(String((await once(socket, 'message'))[0])).toBe('127.0.0.2');
    await sleep(800);
    socket.send('still here');
    expect(String((await once(socket, 'message'))[0])).toBe('still here');
    expect(await daemon.client.traffic()).toMatchObject([
      { resourceType: 'websocket', status: 101 },
    ]);
  });

  test('that are refused get the whole refusal', async () => {
    const body = 'x'.repeat(300_000);
    const refusal = `HTTP/1.1 401 No\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
    const origin = await startRawOrigin((socket) => socket.write(refusal));
    const answer = await converse(dialProxy(shared), `GET ${origin.url}/ ${UPGRADE}`);
    expect([answer.slice(0, 15), answer.endsWith(`\r\n\r\n${body}`)]).toEqual([
      'HTTP/1.1 401 No',
      true,
    ]);
    await expect.poll(() => origin.open.size).toBe(0);
  });

  test('keep bytes that come along with either head', async () => {
    const accepted = 'HTTP/1.1 101 Go\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nfirst';
    const origin = await startRawOrigin((socket, text) =>
      socket.write(text === 'early' ? '!' : accepted),
    );
    const sent = `GET ${origin.url}/ ${UPGRADE}early`;
    expect(await converse(dialProxy(shared), sent, /!/)).toBe(`${accepted}!`);
  });

  test.each(['http', 'https'])(
    'close upstream if a %s client leaves mid-upgrade',
    async (scheme) => {
      const origin = await startRawOrigin(() => {}, { secure: scheme === 'https' });
      const socket = await openTunnel(shared, origin.url);
      socket.write(`GET / ${UPGRADE}`);
      await expect.poll(() => origin.received.length).toBe(1);
      socket.destroy();
      await expect.poll(() => origin.open.size).toBe(0);
    },
  );
});

describe.each(ROUTES)('by the %s route', (route) => {
  test("a tunnel rule keeps the origin's own certificate", async () => {
    const origin = await startOrigin('tls');
    const { daemon, from } = await daemonBy(route, { tunnel: [{ hosts: ['localhost'] }] });
    const over = await openTunnel(daemon, origin.url, { ca: testPki().ca.cert });
    expect((await request(daemon, origin.url, { over })).text).toBe(`hello ${from}`);
    const [entry] = await daemon.client.traffic();
    expect([entry.url, entry.resourceType]).toEqual([`${origin.url}/`, undefined]);
  });

  test('bytes that are neither TLS nor HTTP are relayed', async () => {
    const origin = await startRawOrigin((socket, text) =>
      socket.write(`${text}${socket.remoteAddress}.`),
    );
    const { daemon, from } = await daemonBy(route);
    for (const sent of ['\x00\x01binary', 'GET key\r\n', 'OPTIONS * RTSP/1.0\r\n']) {
      const { socket } = await connect(daemon, `localhost:${origin.port}`);
      expect(await converse(socket, sent, /\d\.$/)).toBe(`${sent}${from}.`);
    }
  });

  test('a server that speaks first is heard', async () => {
    const origin = await serve(net.createServer((socket) => socket.end('220 ready\r\n')));
    const { socket } = await connect((await daemonBy(route)).daemon, `localhost:${origin.port}`);
    expect(await converse(socket, '')).toBe('220 ready\r\n');
  });
});

describe('an opaque tunnel', () => {
  test('lets a client finish speaking and still listen', async () => {
    const server = net.createServer({ allowHalfOpen: true }, (socket) => {
      socket.resume().on('end', () => setTimeout(() => socket.end('answer'), 50));
    });
    const { socket } = await connect(shared, `localhost:${(await serve(server)).port}`);
    socket.allowHalfOpen = true;
    expect(String(await buffer(socket.end('\x00question')))).toBe('answer');
  });

  test('obeys block rules, and never goes direct for want of a hop', async () => {
    const origin = await startRawOrigin(() => {});
    const onlyImages = { proxyUrl: null, onlyApplies: { resourceTypes: ['image', 'other'] } };
    const daemon = await startDaemon({
      block: [{ hosts: ['a.site.localhost'] }],
      tunnel: [{ hosts: ['*.site.localhost'] }],
      chain: { hops: [onlyImages] },
    });
    expect((await connect(daemon, `a.site.localhost:${origin.port}`)).status).toBe(403);
    expect((await connect(daemon, `b.site.localhost:${origin.port}`)).status).toBe(502);
    const { socket } = await connect(daemon, `localhost:${origin.port}`);
    expect([await converse(socket, '\x00'), origin.connections]).toEqual(['', 0]);
  });

  test('is not opened for a client that is merely slow to start TLS', async () => {
    const origin = await startOrigin('plain');
    const over = await openTunnel(shared, origin.url);
    await sleep(1_300);
    await request(shared, origin.url, { over, headers: { 'Resource-Type': 'image' } });
    expect(origin.requests[0].headers['resource-type']).toBeUndefined();
  });
});
