import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { converse, dialProxy, open, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon, useSharedDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';

const shared = useSharedDaemon();
const GET = 'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n';

function originSaying(text: string, { thenClose = false } = {}) {
  const answer = (socket) => socket[thenClose ? 'end' : 'write'](text, 'latin1');
  return startRawOrigin(answer, { secure: true });
}

async function delivered(text: string, until = /ok$/) {
  const origin = await originSaying(text);
  return converse(await openTunnel(shared, origin.url), GET, until);
}

describe('what an HTTP/1 client receives', () => {
  test('keeps the reason, and the case, order, repeats and bytes of headers', async () => {
    const sent =
      'HTTP/1.1 200 Tr\xe8s Bien\r\nx-LOWER: 1\r\nSet-Cookie: a=1\r\nContent-Length: 2\r\n' +
      'set-cookie: b=2\r\nX-Latin: caf\xe9\r\n\r\nok';
    expect(await delivered(sent)).toBe(sent);
  });

  test('keeps the bytes of a file name', async () => {
    const disposition = 'Content-Disposition: attachment; filename="\xe6\x97\xa5.txt"\r\n';
    const received = await delivered(
      `HTTP/1.1 200 OK\r\nContent-Length: 2\r\n${disposition}\r\nok`,
    );
    expect(received).toContain(disposition);
  });

  test('lacks Alt-Svc and the headers that Connection names', async () => {
    const received = await delivered(
      'HTTP/1.1 200 OK\r\nAlt-Svc: h3=":443"\r\nConnection: X-Hop\r\nX-Hop: 1\r\nContent-Length: 2\r\n\r\nok',
    );
    expect(received).toBe('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok');
  });

  test('has lengths but no body for HEAD, 204 and 304, and the next response is clean', async () => {
    const heads = {
      '/head': 'HTTP/1.1 200 OK\r\nContent-Length: 50\r\n\r\n',
      '/204': 'HTTP/1.1 204 No Content\r\nX: 1\r\n\r\n',
      '/304': 'HTTP/1.1 304 Not Modified\r\nContent-Length: 50\r\n\r\n',
      '/get': 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok',
    };
    const answer = (socket, text) => socket.write(heads[text.split(' ')[1]]);
    const origin = await startRawOrigin(answer, { secure: true });
    const socket = await openTunnel(shared, origin.url);
    for (const path of ['/head', '/get', '/204', '/get', '/304', '/get']) {
      const sent = `${path === '/head' ? 'HEAD' : 'GET'} ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
      expect(await converse(socket, sent, path === '/get' ? /ok$/ : /\r\n\r\n/)).toBe(heads[path]);
    }
    expect(origin.connections).toBe(1);
  });

  test("never has an origin's stray bytes as the next response", async () => {
    const stray = 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray';
    const origin = await originSaying(`HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok${stray}`);
    for (const round of [1, 2]) {
      expect([(await request(shared, origin.url)).text, origin.connections]).toEqual(['ok', round]);
    }
  });

  test('is a reset, not a close, when a body of no stated length is cut short in HTTP/1.0', async () => {
    const origin = await startOrigin('plain', (_, response) => response.write('half'));
    const socket = dialProxy(shared);
    await converse(socket, `GET ${origin.url}/ HTTP/1.0\r\n\r\n`, /half/);
    origin.close();
    await expect(once(socket.resume(), 'end')).rejects.toThrow('ECONNRESET');
  });
});

describe.each([1, 2])('an HTTP/%i client', (version) => {
  const fetchFrom = async (origin) => request(shared, origin.url, { version });

  test.each([
    ['a body ended by close', 'HTTP/1.0 200 OK\r\n\r\nok'],
    ['bare line feeds', 'HTTP/1.1 200 OK\nContent-Length: 2\n\nok'],
    ['one length twice', 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\ncontent-length: 2\r\n\r\nok'],
    ['a folded line', 'HTTP/1.1 200 OK\r\nX: a\r\n b\r\nContent-Length: 2\r\n\r\nok'],
    ['a space before a colon', 'HTTP/1.1 200 OK\r\nX-A : a\r\nContent-Length: 2\r\n\r\nok'],
    ['a control byte', 'HTTP/1.1 200 OK\r\nSet-Cookie: a=\x01\r\nContent-Length: 2\r\n\r\nok'],
    [
      'a length on a hint',
      'HTTP/1.1 103 Hint\r\nContent-Length: 0\r\n\r\nHTTP/1.1 200 OK\r\n\r\nok',
    ],
    ['a line with no colon', 'HTTP/1.1 200 OK\r\nno colon\r\n\r\nok'],
    [
      'two framings',
      'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
    ],
    ['no reason phrase', 'HTTP/1.1 200\r\nContent-Length: 2\r\n\r\nok'],
    ['a Trailer with no chunks', 'HTTP/1.1 200 OK\r\nTrailer: X\r\nContent-Length: 2\r\n\r\nok'],
    [
      'what HTTP/2 forbids',
      'HTTP/1.1 200 OK\r\nContent-Type: a/b\r\nContent-Type: a/b\r\nKeep-Alive: timeout=5\r\n' +
        'ETag: 1\r\nETag: 2\r\nUpgrade: h2\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
    ],
  ])('gets a response with %s', async (_, sent) => {
    const response = await fetchFrom(await originSaying(sent, { thenClose: true }));
    expect([response.status, response.text]).toEqual([200, 'ok']);
  });

  test.each([
    ['status 000', 'HTTP/1.1 000 Zero\r\nContent-Length: 0\r\n\r\n', /impossible status/],
    ['an unasked 101', 'HTTP/1.1 101 Switch\r\n\r\n', /impossible status/],
    ['a NUL byte', 'HTTP/1.1 200 OK\r\nX: \0\r\n\r\n', /not valid HTTP/],
    ['two locations', 'HTTP/1.1 302 Found\r\nLocation: /a\r\nLocation: /b\r\n\r\n', /not valid/],
    [
      'two lengths',
      'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nok',
      /not valid/,
    ],
    ['no HTTP', 'SSH-2.0-OpenSSH\r\n', /not valid HTTP/],
    ['300 KB of headers', `HTTP/1.1 200 OK\r\nX: ${'x'.repeat(300_000)}\r\n\r\n`, /256 KiB/],
    ['endless hints', 'HTTP/1.1 103 Early Hints\r\n\r\n'.repeat(100), /too many 1xx/],
  ])('gets a clean 502 for %s', async (_, sent, reason) => {
    const origin = await originSaying(sent);
    const response = await fetchFrom(origin);
    expect([response.status, response.text]).toEqual([502, expect.stringMatching(reason)]);
    await expect.poll(() => origin.open.size).toBe(0);
  });

  describe.each(['tls', 'h2'])('of a %s origin', (kind) => {
    test('gets an encoded body and 40 KB of headers as they were sent', async () => {
      const body = brotliCompressSync('hello');
      const cookies = Array.from({ length: 200 }, (_, n) => `c${n}=${'x'.repeat(200)}`);
      const headers = { 'content-encoding': 'br', 'set-cookie': cookies };
      const origin = await startOrigin(kind, (_, response) =>
        response.writeHead(200, headers).end(body),
      );
      expect(await fetchFrom(origin)).toMatchObject({ body, headers });
    });

    test.each([0, 50])('gets early hints and trailers, with a pause of %i ms', async (pause) => {
      const origin = await startOrigin(kind, async (_, response) => {
        response.writeEarlyHints({ link: '</a.css>; rel=preload' });
        response.write('ok');
        if (pause) await sleep(pause);
        response.addTrailers({ 'x-sum': '1' });
        response.end();
      });
      const response = await fetchFrom(origin);
      expect(response.interim).toMatchObject([
        { status: 103, headers: { link: '</a.css>; rel=preload' } },
      ]);
      expect([response.text, response.trailers()['x-sum']]).toEqual(['ok', '1']);
    });

    test('gets the head of an event stream before any event, and each event at once', async () => {
      let events;
      const origin = await startOrigin(kind, (_, response) => {
        events = response.writeHead(200, { 'Content-Type': 'text/event-stream' });
        response.flushHeaders();
      });
      const daemon = await startDaemon({}, { responseTimeout: 0.3 });
      const { stream } = await open(daemon, origin.url, { version });
      await sleep(500);
      for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
        events.write(event);
        expect(String(await once(stream, 'data'))).toBe(event);
      }
    });

    test.each([{}, { 'content-length': 100 }])(
      'sees an abort when the body is cut (%j)',
      async (headers) => {
        for (const cut of ['resetAndDestroy', 'destroy']) {
          const origin = await startOrigin(kind, (_, response) => {
            response.writeHead(200, headers).write('half');
            setTimeout(() => origin.open.forEach((socket) => socket[cut]()), 100);
          });
          await expect(fetchFrom(origin)).rejects.toThrow();
        }
      },
    );

    test('gets the last pieces of a streamed body', async () => {
      const origin = await startOrigin(kind, (_, response) => {
        response.write('first,');
        setTimeout(() => response.write('second,') && response.end('last'), 50);
      });
      expect((await fetchFrom(origin)).text).toBe('first,second,last');
    });

    test('that is slow gets all of a body that the origin sent before it closed', async () => {
      const origin = await startOrigin(kind, (_, response) => {
        response.write(Buffer.alloc(6_000_000));
        response.end(() => setTimeout(() => origin.open.forEach((socket) => socket.end()), 100));
      });
      const { stream } = await open(shared, origin.url, { version });
      await sleep(700);
      expect([(await buffer(stream)).length, stream.rstCode ?? 0]).toEqual([6_000_000, 0]);
    });

    test('that reads slowly slows the origin, and closes it by leaving', async () => {
      const megabyte = Buffer.alloc(1_000_000);
      const seen = { megabytes: 0, isClosed: false };
      const origin = await startOrigin(kind, (_, response) => {
        const gigabyte = function* () {
          while (seen.megabytes++ < 1000) yield megabyte;
        };
        Readable.from(gigabyte(), { highWaterMark: 1 }).pipe(response);
        response.on('close', () => (seen.isClosed = true));
      });
      const daemon = await startDaemon(chainOf([await startEndProxy()]));
      const response = await open(daemon, origin.url, { version });
      for (let before = -1; before < seen.megabytes; await sleep(300)) before = seen.megabytes;
      expect(seen.megabytes).toBeLessThan(64);

      response.hangUp();
      await expect.poll(() => seen.isClosed).toBe(true);
      expect(seen.megabytes).toBeLessThan(80);
    });
  });
});

test('a status past 599 reaches each client as nearly as its version allows', async () => {
  const origin = await originSaying('HTTP/1.1 999 Denied\r\nContent-Length: 0\r\n\r\n');
  expect((await request(shared, origin.url)).status).toBe(999);
  expect((await request(shared, origin.url, { version: 2 })).status).toBe(599);
});

test('--trace says how a response came', async () => {
  const origin = await startOrigin();
  const daemon = await startDaemon(chainOf([await startEndProxy()]), { trace: true });
  expect((await request(daemon, origin.url)).headers).toMatchObject({
    'proxy-status': 'shunpike; next-hop="hop-1"; received-status=200; attempts=1',
    'cache-status': 'shunpike; fwd=bypass',
  });
});
