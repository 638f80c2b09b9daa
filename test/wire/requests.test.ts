import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import {
  basic,
  converse,
  dialProxy,
  open,
  openHttp2,
  openTunnel,
  request,
} from '../support/clients.js';
import { chainOf, startDaemon, useSharedDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';

const shared = useSharedDaemon();
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';

/** What an HTTPS origin receives when a client sends these bytes. */
async function arriving(sent: string, end = '\r\n\r\n') {
  const answer = (socket) => origin.received.join('').endsWith(end) && socket.write(OK);
  const origin = await startRawOrigin(answer, { secure: true });
  const socket = await openTunnel(shared, origin.url);
  expect(await converse(socket, sent, /ok$/)).toMatch(/200 OK/);
  return origin.received.join('');
}

describe('what the origin receives', () => {
  test('keeps the case, order, repeats and bytes of headers, and adds nothing', async () => {
    const sent =
      'GET / HTTP/1.1\r\nx-LOWER: 1\r\nHOST: localhost\r\nConnection: keep-alive\r\n' +
      'Accept-Encoding: br, zstd\r\nX-Twice: a\r\n1: digit\r\nx-twice: b\r\nX-Latin: caf\xe9\r\n' +
      'X-Empty: \r\n__proto__: x\r\n\r\n';
    expect(await arriving(sent)).toBe(sent);
  });

  test.each(['/a/../b', '//x', '/a%2Fb', '/?a=%zz', '/a?b=c+d', '/{|}^`'])(
    'has the path %s as it was sent',
    async (path) => {
      const sent = `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`;
      expect(await arriving(sent)).toBe(sent);
    },
  );

  test.each(['PROPFIND /', 'GET /', 'DELETE /', 'OPTIONS *'])(
    'has the body of %s',
    async (line) => {
      const sent = `${line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 4\r\n\r\nbody`;
      expect(await arriving(sent, 'body')).toBe(sent);
    },
  );

  test('has a chunked body with its trailers', async () => {
    const sent =
      'POST / HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n' +
      '4\r\nbody\r\n0\r\nX-Sum: 1\r\n\r\n';
    expect(await arriving(sent, 'X-Sum: 1\r\n\r\n')).toBe(sent);
  });

  test('lacks what was meant for the proxy, or for one connection', async () => {
    const received = await arriving(
      'GET / HTTP/1.1\r\nHost: localhost\r\nConnection: X-Hop, keep-alive\r\nX-Hop: 1\r\n' +
        'Keep-Alive: 5\r\nProxy-Resource-Type: image\r\nResource-Type: image\r\n' +
        `Shunpike-Session: a\r\nProxy-Authorization: ${basic('a:b')}\r\nPROXY-Other: 1\r\n\r\n`,
    );
    expect(received).toBe('GET / HTTP/1.1\r\nHost: localhost\r\nConnection: keep-alive\r\n\r\n');
  });

  test('is written as a browser would write it, when the client spoke HTTP/2', async () => {
    const origin = await startOrigin('tls');
    const headers = { 'user-agent': 'a', 'sec-ch-ua': 'b', cookie: ['c=1', 'd=2'] };
    await request(shared, origin.url, { version: 2, headers });
    expect(origin.requests[0].rawHeaders).toEqual([
      ...['Host', `localhost:${origin.port}`, 'Connection', 'keep-alive'],
      ...['User-Agent', 'a', 'sec-ch-ua', 'b', 'Cookie', 'c=1; d=2'],
    ]);
  });

  test('is in absolute form at an HTTP end proxy, with the path untouched', async () => {
    const endProxy = await startRawOrigin((socket) => socket.write(OK));
    const daemon = await startDaemon(chainOf([`http://u:p@127.0.0.1:${endProxy.port}`]));
    const sent = 'GET http://a.site.test/a/../b HTTP/1.1\r\nHost: a.site.test\r\n';
    await converse(dialProxy(daemon), `${sent}Proxy-Authorization: ${basic('x:y')}\r\n\r\n`, /ok$/);
    expect(endProxy.received).toEqual([`${sent}Proxy-Authorization: ${basic('u:p')}\r\n\r\n`]);
  });
});

describe.each([1, 2])('an HTTP/%i client', (version) => {
  test.each(['tls', 'h2'])('may send 40 KB of cookies to a %s origin', async (kind) => {
    const origin = await startOrigin(kind);
    const cookie = Array.from({ length: 40 }, (_, n) => `c${n}=${'x'.repeat(1000)}`).join('; ');
    await request(shared, origin.url, { version, headers: { cookie } });
    expect(origin.requests[0].headers.cookie).toBe(cookie);
  });

  test('gets 431 for more than 256 KB of headers', async () => {
    const origin = await startOrigin('tls');
    const headers = { 'x-many': Array(120).fill('x'.repeat(2_500)) };
    const response = await request(shared, origin.url, { version, headers });
    expect([response.status, origin.requests]).toEqual([431, []]);
    expect(response.text).toContain('256 KiB');
  });

  test('is told to continue, and its body arrives', async () => {
    const origin = await startOrigin('tls', (_, response, { body }) => response.end(body));
    const options = { version, method: 'POST', headers: { expect: '100-continue' }, body: 'body' };
    const { interim, text } = await request(shared, origin.url, options);
    expect([interim.map(({ status }) => status), text]).toEqual([[100], 'body']);
  });

  test.each(['tls', 'h2'])(
    'that leaves mid-upload is not taken for whole by a %s origin',
    async (kind) => {
      const endings = [];
      const watch = (incoming) =>
        incoming.resume().on('close', () => endings.push(incoming.aborted));
      const origin = await startOrigin(kind, watch, { streaming: true });
      const over = await (version === 2 ? openHttp2 : openTunnel)(shared, origin.url);
      const body = new PassThrough();
      const sent = request(shared, origin.url, { version, over, method: 'POST', body });
      body.write('half');
      await expect.poll(() => origin.requests.length).toBe(1);
      over.destroy();
      await expect(sent).rejects.toThrow();
      await expect.poll(() => endings).toEqual([true]);
    },
  );

  test('that leaves after an early 200 does not have its upload taken for whole', async () => {
    let hasEnded = false;
    const accept = (incoming, response) => {
      incoming.resume().on('end', () => (hasEnded = true));
      response.end('ok');
    };
    const origin = await startOrigin('tls', accept, { streaming: true });
    const body = new PassThrough();
    body.write('half');
    const response = await open(shared, origin.url, { version, method: 'POST', body });
    await once(response.stream.resume(), 'end');
    response.hangUp();
    await sleep(300);
    expect(hasEnded).toBe(false);
  });

  test.each(['tls', 'h2'])('hears a %s origin that refuses an upload early', async (kind) => {
    const refuse = (_, response) => response.writeHead(413).end('too large');
    const origin = await startOrigin(kind, refuse, { streaming: true });
    const body = new PassThrough();
    body.write('start');
    const response = await request(shared, origin.url, {
      version,
      method: 'PUT',
      body,
    });
    expect([response.status, response.text]).toEqual([413, 'too large']);
  });
});

describe('a request that is not valid', () => {
  test.each([
    ['GET http://@/ HTTP/1.1\r\nHost: a\r\n\r\n', /valid http/],
    ['GET ftp://a/ HTTP/1.1\r\nHost: a\r\n\r\n', /valid http/],
    ['GET http://a:99999/ HTTP/1.1\r\n\r\n', /valid http/],
    ['GET / HTTP/1.1\r\nHost: a\r\n\r\n', /is a proxy, not a site/],
    ['GET http://a/ HTTP/1.1\r\nno colon\r\n\r\n', /not valid HTTP/],
    [
      'POST http://a/ HTTP/1.1\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n',
      /not valid/,
    ],
    ['CONNECT a:0 HTTP/1.1\r\n\r\n', /host and a port/],
    ['\x16\x03\x01\x00\x00', /not valid HTTP/],
  ])('gets a clean 400: %j', async (sent, reason) => {
    const endProxy = await startEndProxy();
    const daemon = await startDaemon(chainOf([endProxy]));
    const answer = await converse(dialProxy(daemon), sent, /Shunpike: .*\n/);
    expect(answer).toMatch(/^HTTP\/1.1 400 .*Proxy-Status: shunpike; error=http_request_error/s);
    expect(answer).toMatch(reason);
    expect([endProxy.connections, (await daemon.client.health()).status]).toEqual([0, 'ok']);
  });
});

describe('HTTP/1 in its other forms', () => {
  test('HTTP/1.0 with no Host gets a body that ends at the close', async () => {
    const origin = await startOrigin(
      'plain',
      (_, response) => response.write('a') && response.end('b'),
    );
    const sent = `GET ${origin.url}/ HTTP/1.0\r\n\r\n`;
    const answer = await converse(dialProxy(shared), sent);
    expect(answer).toMatch(/\r\nConnection: close\r\n\r\nab$/);
    expect(origin.requests[0].headers.host).toBe(`localhost:${origin.port}`);
  });

  test('pipelined requests are answered in order', async () => {
    const origin = await startOrigin('plain', ({ url }, response) => {
      setTimeout(() => response.end(`<${url}>`), url === '/1' ? 100 : 0);
    });
    const sent = [1, 2, 3]
      .map((n) => `GET ${origin.url}/${n} HTTP/1.1\r\nHost: a\r\n\r\n`)
      .join('');
    const answer = await converse(dialProxy(shared), sent, /<\/3>/);
    expect(answer.match(/<.*?>/g)).toEqual(['</1>', '</2>', '</3>']);
  });

  test('a client that leaves with requests pipelined closes them all upstream', async () => {
    const origin = await startOrigin('plain', () => {});
    const socket = dialProxy(shared);
    socket.write(`GET ${origin.url}/ HTTP/1.1\r\nHost: a\r\n\r\n`.repeat(3));
    await expect.poll(() => origin.requests.length).toBe(3);
    await once(socket.destroy(), 'close');
    await expect.poll(() => origin.open.size).toBe(0);
  });

  test('an offer to switch to HTTP/2 is declined, and the request served', async () => {
    const origin = await startOrigin('plain', (_, response, { body }) => response.end(`<${body}>`));
    const sent =
      `POST ${origin.url}/ HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, HTTP2-Settings\r\n` +
      'Upgrade: h2c\r\nHTTP2-Settings: AA\r\nContent-Length: 4\r\n\r\nbody';
    const socket = dialProxy(shared);
    for (let round = 0; round < 2; round++)
      expect(await converse(socket, sent, />/)).toMatch(/<body>$/);
    expect(origin.requests[0].headers.upgrade).toBeUndefined();
  });
});
