import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { connect, converse, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { serve, startOrigin, startRawOrigin } from '../support/origins.js';
import { makeCertificate, testPki } from '../support/pki.js';
import { startMicrosocks, startSquid, startTinyproxy } from '../support/real-proxies.js';

const LOGIN = { username: 'a@b.test', password: 'p%6q:@/#?é' };
const KINDS = ['http', 'https', 'socks5'];

describe.each(KINDS)('a %s end proxy', (kind) => {
  test.each(['plain', 'tls'])('gets the exact credentials for a %s origin', async (originKind) => {
    const [origin, proxy] = [await startOrigin(originKind), await startEndProxy(kind)];
    const inUrl = `${encodeURIComponent(LOGIN.username)}:${encodeURIComponent(LOGIN.password)}@`;
    for (const hop of [
      { proxyUrl: proxy.url, ...LOGIN },
      { proxyUrl: proxy.url.replace('//', `//${inUrl}`) },
    ]) {
      await request(await startDaemon({ chain: { hops: [hop] } }), origin.url);
      expect(proxy.asked.pop().credentials).toBe(`${LOGIN.username}:${LOGIN.password}`);
    }
    expect(JSON.stringify(origin.requests)).not.toMatch(/authorization/i);
  });

  test.each(['plain', 'tls'])(
    'resolves a name that only it knows, for a %s origin',
    async (originKind) => {
      const [origin, proxy] = [await startOrigin(originKind), await startEndProxy(kind)];
      const url = origin.url.replace('localhost', 'only.site.test');
      expect((await request(await startDaemon(chainOf([proxy])), url)).status).toBe(200);
      expect(proxy.asked[0].host).toBe('only.site.test');
    },
  );

  test('that cannot reach the origin is a refusal', async () => {
    const origin = await startOrigin();
    origin.close();
    const proxies = [await startEndProxy(kind), await startEndProxy(kind)];
    const response = await request(await startDaemon(chainOf(proxies)), origin.url, {
      method: 'POST',
    });
    expect([response.status, proxies[1].asked.length]).toEqual([502, 1]);
    expect(response.text).toMatch(/end proxy .* refused to connect/);
  });

  test('that says nothing is a 504 at the deadline, and is closed', async () => {
    const silent = await startRawOrigin(() => {});
    const next = await startEndProxy();
    const chain = chainOf([`${kind}://u:secret@127.0.0.1:${silent.port}`, next]);
    const daemon = await startDaemon(chain, { connectTimeout: 0.3 });
    const response = await request(daemon, 'https://a.site.test/');
    expect([response.status, next.connections]).toEqual([504, 0]);
    expect(response.text + JSON.stringify(daemon.logs)).not.toContain('secret');
    await expect.poll(() => silent.open.size).toBe(0);
  });

  test('that is still being dialled is closed when the client leaves', async () => {
    const silent = await startRawOrigin(() => {});
    const daemon = await startDaemon(chainOf([`${kind}://127.0.0.1:${silent.port}`]), {
      connectTimeout: 600,
    });
    const socket = await openTunnel(daemon, 'https://a.site.test/');
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await expect.poll(() => silent.received.length).toBe(1);
    socket.destroy();
    await expect.poll(() => silent.open.size).toBe(0);
  });
});

test.each([
  ['socks4a', 'localhost'],
  ['socks5h', 'localhost'],
  ['socks4', '127.0.0.1'],
])('%s is asked for %s', async (scheme, host) => {
  const [origin, proxy] = [await startOrigin(), await startEndProxy('socks5')];
  const daemon = await startDaemon(chainOf([proxy.url.replace('socks5', scheme)]));
  expect([(await request(daemon, origin.url)).text, proxy.asked[0].host]).toEqual([
    'hello 127.0.0.2',
    host,
  ]);
});

describe('an answer to CONNECT', () => {
  const answering = (text: string) =>
    startEndProxy('http', { intercept: (_, socket) => socket.write(text) });

  test.each([407, 402, 302])(
    "of %i is a refusal, never shown as the site's answer",
    async (status) => {
      const origin = await startOrigin();
      const refuser = await answering(
        `HTTP/1.1 ${status} No\r\nSet-Cookie: a=1\r\nLocation: /pay\r\n\r\npay up`,
      );
      const backedOff = await startDaemon(
        chainOf([refuser, await startEndProxy('http', { from: '127.0.0.3' })]),
      );
      const options = { method: 'POST', body: 'order' };
      expect((await request(backedOff, origin.url, options)).text).toBe('hello 127.0.0.3');
      expect(String(origin.requests[0].body)).toBe('order');

      const response = await request(await startDaemon(chainOf([refuser])), origin.url);
      expect([response.status, response.headers['set-cookie'], response.headers.location]).toEqual([
        502,
        undefined,
        undefined,
      ]);
      expect(response.text).toContain(`status ${status}`);
      await expect.poll(() => refuser.open.size).toBe(0);
    },
  );

  test.each([
    'nonsense\r\n\r\n',
    'HTTP/1.1 200 OK\r\nno colon\r\n\r\n',
    `HTTP/1.1 200 OK\r\nX: ${'x'.repeat(400_000)}`,
  ])('that is not HTTP is a 502 (%#)', async (text) => {
    const proxy = await startRawOrigin((socket) => socket.write(text));
    const daemon = await startDaemon(chainOf([`127.0.0.1:${proxy.port}`]), { spareConnections: 0 });
    expect((await request(daemon, 'https://a.site.test/')).status).toBe(502);
    await expect.poll(() => proxy.open.size).toBe(0);
  });

  test("of any 2xx opens the tunnel, and keeps a server's greeting that comes with it", async () => {
    const proxy = await answering('HTTP/1.1 204 Open\r\n\r\n220 ready');
    const daemon = await startDaemon({ ...chainOf([proxy]), tunnel: [{ hosts: ['a.site.test'] }] });
    const { socket } = await connect(daemon, 'a.site.test:25');
    expect(await converse(socket, '', /ready/)).toBe('220 ready');
  });
});

test('a 407 to a plain request is a refusal too', async () => {
  const challenge = 'HTTP/1.1 407 No\r\nProxy-Authenticate: Basic\r\nContent-Length: 0\r\n\r\n';
  const proxy = await startRawOrigin((socket) => socket.write(challenge));
  const daemon = await startDaemon(chainOf([`127.0.0.1:${proxy.port}`]));
  const response = await request(daemon, 'http://a.site.test/');
  expect([response.status, response.headers['proxy-authenticate']]).toEqual([502, undefined]);
});

test('two end proxies that differ only by password share nothing', async () => {
  const [origin, proxy] = [await startOrigin(), await startEndProxy()];
  const proxyUrl = ['one', 'two'].map((password) => `http://u:${password}@127.0.0.1:${proxy.port}`);
  const daemon = await startDaemon({ chain: { hops: [{ proxyUrl, select: 'round-robin' }] } });
  for (let round = 0; round < 3; round++) await request(daemon, origin.url);
  expect(proxy.asked.map(({ credentials }) => credentials)).toEqual(['u:one', 'u:two']);
  expect((await daemon.client.proxies()).proxies.map(({ attempts }) => attempts)).toEqual([2, 1]);
});

describe('an HTTPS end proxy', () => {
  test('and the origin behind it each hear their own name', async () => {
    const names = [];
    const SNICallback = (name, done) => names.push(name) && done(null, undefined);
    const origin = await startOrigin('tls', undefined, { SNICallback });
    const proxy = await startEndProxy('https', { certificate: { SNICallback } });
    const daemon = await startDaemon(chainOf([`https://gate.site.localhost:${proxy.port}`]), {
      spareConnections: 0,
    });
    await request(daemon, `https://shop.site.test:${origin.port}/`);
    expect(names).toEqual(['gate.site.localhost', 'shop.site.test']);
  });

  test.each(['http://a.site.test/', 'https://a.site.test/'])(
    'is checked even with --insecure-upstream: %s',
    async (url) => {
      const certificate = await makeCertificate({ issuer: testPki().ca, names: ['other.test'] });
      const proxy = await startEndProxy('https', { certificate });
      const response = await request(
        await startDaemon(chainOf([proxy]), { insecureUpstream: true }),
        url,
      );
      expect([response.status, proxy.asked]).toEqual([502, []]);
      expect(response.text).toMatch(/end proxy .* is for another name \(\w+\)\n$/);
    },
  );
});

describe('a loop', () => {
  async function loopingDaemon(rules = {}) {
    const daemon = await startDaemon(rules);
    const back = (socket) => {
      const onward = net.connect(new URL(daemon.proxyUrl).port, '127.0.0.1').on('error', () => {});
      socket
        .on('close', () => onward.destroy())
        .pipe(onward)
        .pipe(socket);
    };
    const relay = await serve(net.createServer(back));
    await daemon.client.setChain(chainOf([`127.0.0.1:${relay.port}`]).chain);
    return { daemon, relay };
  }

  test.each(['https', 'http'])(
    'through another proxy ends in a clear error (%s)',
    async (scheme) => {
      const { daemon, relay } = await loopingDaemon();
      const response = await request(daemon, `${scheme}://a.site.test/`);
      expect([response.status, response.text]).toEqual([502, expect.stringContaining('loop')]);
      expect(relay.connections).toBeLessThan(200);
    },
  );

  test('of tunnels ends too', async () => {
    const { daemon, relay } = await loopingDaemon({ tunnel: [{ hosts: ['a.site.test'] }] });
    expect((await connect(daemon, 'a.site.test:443')).status).toBe(502);
    expect(relay.connections).toBeLessThan(200);
  });

  test('to the daemon itself is refused at once', async () => {
    const daemon = await startDaemon();
    await daemon.client.setChain(chainOf([daemon.proxyUrl]).chain);
    expect((await request(daemon, 'http://a.site.test/')).headers['proxy-status']).toMatch(
      /proxy_loop_detected/,
    );
  });
});

describeWith(['squid', 'tinyproxy', 'microsocks'], 'real end proxies', () => {
  const login = { username: 'user', password: 'secret' };

  test.each([
    ['Squid', startSquid],
    ['tinyproxy', startTinyproxy],
    ['microsocks', startMicrosocks],
  ])('%s carries plain, TLS and HTTP/2 requests', async (_, start) => {
    const proxy = await start('127.0.0.5', login);
    const daemon = await startDaemon({ chain: { hops: [{ proxyUrl: proxy.url, ...login }] } });
    for (const kind of ['plain', 'tls', 'h2']) {
      const { port, url } = await startOrigin(kind);
      for (let round = 0; round < 3; round++) {
        const response = await request(daemon, url.replace(/localhost.*/, `127.0.0.1:${port}`));
        expect(response.text).toBe('hello 127.0.0.5');
      }
    }
  });

  test.each([startTinyproxy, startMicrosocks])(
    'a wrong password is a refusal (%#)',
    async (start) => {
      const proxy = await start('127.0.0.5', login);
      const hops = [{ proxyUrl: proxy.url, ...login, password: 'wrong' }, { proxyUrl: null }];
      const daemon = await startDaemon({ chain: { hops } });
      expect((await request(daemon, (await startOrigin()).url)).text).toBe('hello 127.0.0.1');
    },
  );
});
