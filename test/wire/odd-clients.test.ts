// What other proxies take from real clients, though the standards do not ask for it.
import { once } from 'node:events';
import { constants } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { connect, converse, dialProxy, open, openHttp2, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';

const inLatin1 = (login) => `Basic ${Buffer.from(login, 'latin1').toString('base64')}`;

test('a name that is not valid Punycode is reached, in a tunnel and without one', async () => {
  const daemon = await startDaemon(chainOf([await startEndProxy()]));
  const [secure, plain] = [await startOrigin('tls'), await startOrigin('plain')];
  const host = 'xn--a.site.test';
  const { status, socket } = await connect(daemon, `${host}:${secure.port}`);
  expect(status).toBe(200);

  const ca = await daemon.client.caPem();
  const inside = tls.connect({ socket, servername: host, ca }).on('error', () => {});
  const ask = (to, url) => converse(to, `GET ${url} HTTP/1.1\r\nHost: ${host}\r\n\r\n`, /\r\n\r\n/);
  expect(await ask(inside, '/')).toMatch(/^HTTP\/1.1 200/);
  // The test's end proxy cannot parse that name in a URL.
  await daemon.client.setChain(chainOf([await startEndProxy('socks5')]).chain);
  expect(await ask(dialProxy(daemon), `http://${host}:${plain.port}/`)).toMatch(/^HTTP\/1.1 200/);
});

test('a WebSocket may be asked for by its ws: URL, with no CONNECT', async () => {
  const accepted =
    'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
  const origin = await startRawOrigin((socket) => socket.write(accepted));
  const host = `localhost:${origin.port}`;
  const head = `GET ws://${host}/chat HTTP/1.1\r\nHost: ${host}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n`;
  expect(await converse(dialProxy(await startDaemon()), head, /\r\n\r\n/)).toBe(accepted);
  expect(origin.received[0]).toMatch(/^GET \/chat HTTP/);
});

test('a login may be in Latin-1, and names the same session as in UTF-8', async () => {
  const daemon = await startDaemon({}, { auth: 'ann:pässword' });
  const origin = await startOrigin('plain');
  const ask = async (options) => (await request(daemon, origin.url, options)).status;
  for (const user of ['ann', 'ann+jörg', 'ann+jürg']) {
    const headers = { 'Proxy-Authorization': inLatin1(`${user}:pässword`) };
    expect(await ask({ headers })).toBe(200);
  }
  expect(await ask({ user: 'ann+jörg:pässword' })).toBe(200);
  expect(await ask({ user: 'ann:pässword', headers: { 'Shunpike-Session': 'jürg' } })).toBe(200);
  expect(await ask({ headers: { 'Proxy-Authorization': inLatin1('ann:pössword') } })).toBe(407);
  const { sessions } = (await daemon.api('GET', '/api/sessions')).json;
  expect(sessions.map(({ name, requests }) => `${name} ${requests}`).sort()).toEqual([
    'jörg 2',
    'jürg 2',
  ]);
});

test.each([
  ['TLS', '\x16\x03\x01\x02\x00\x01'],
  ['SOCKS', '\x05\x01\x00'],
  ['SOCKS', '\x04\x01\x00\x50\x7f\x00\x00\x01\x00'],
])('%s at the proxy port brings one warning', async (protocol, greeting) => {
  const daemon = await startDaemon(chainOf([null]));
  for (let turn = 0; turn < 3; turn++) await converse(dialProxy(daemon), greeting);
  await converse(dialProxy(daemon), 'nonsense\r\n');
  const warnings = daemon.logs.filter(({ level }) => level === 40).map(({ msg }) => msg);
  expect(warnings).toEqual([expect.stringMatching(`${protocol}.*http://`)]);
});

test.each([
  ['before their answers', 'tls'],
  ['in mid-answer, at an HTTP/2 site', 'h2'],
])("a client's download outlives 1,100 streams that it cancels %s", async (_, kind) => {
  const atOnce = 550;
  let finish;
  const origin = await startOrigin(kind, (asked, response) => {
    response.write('begun, ');
    if (asked.url === '/download') finish = () => response.end('and whole');
  });
  const daemon = await startDaemon();
  let session = await openHttp2(daemon, origin.url);
  const download = await open(daemon, `${origin.url}/download`, { version: 2, over: session });
  const body = buffer(download.stream).catch(String);

  for (let cancelled = 0; cancelled < 1_100; cancelled += atOnce) {
    if (session.closed || session.destroyed) session = await openHttp2(daemon, origin.url);
    const streams = Array.from({ length: atOnce }, () =>
      session.request({ ':path': '/other' }).on('error', () => {}),
    );
    const closed = streams.map((stream) => new Promise((done) => stream.once('close', done)));
    const begun = streams.map((stream, at) => Promise.race([once(stream, 'response'), closed[at]]));
    await (kind === 'h2' ? Promise.allSettled(begun) : new Promise((done) => session.ping(done)));
    for (const stream of streams) stream.resume().close(constants.NGHTTP2_CANCEL);
    await Promise.all(closed);
  }
  await setTimeout(200);
  finish();
  expect(String(await body)).toBe('begun, and whole');
});
