import { once } from 'node:events';
import { request } from 'node:http';
import { Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ResponseParser } from '../../src/upstream/http1/parser/response-parser.js';
import { holdsFor, parse } from './generated.js';

const GET = { method: 'GET' };

test('any response gives the same, well-formed result however it is split', () => {
  expect(
    fc.check(holdsFor(ResponseParser), { seed: 16, numRuns: 3_000 }).counterexample,
  ).toBeNull();
});

async function parsedByNode(text) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const asked = request({ createConnection: () => socket }).end();
  setImmediate(() => socket.push(Buffer.from(text, 'latin1')));
  const [response] = await once(asked, 'response');
  const body = (await buffer(response)).toString('latin1');
  return [response.statusCode, response.rawHeaders, body, response.rawTrailers];
}

test("a valid response is read as Node's parser reads it", async () => {
  const fields = fc.array(
    fc.tuple(fc.stringMatching(/^X-[A-Za-z0-9_.-]{1,8}$/), fc.stringMatching(/^[ -~]{0,20}$/)),
    { maxLength: 5 },
  );
  const lines = (list) => list.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  const pieces = fc.array(fc.string({ unit: 'binary-ascii', minLength: 1 }), { maxLength: 4 });
  const agrees = fc.asyncProperty(
    fc.constantFrom(200, 404, 503),
    fields,
    pieces,
    fc.option(fields),
    async (status, head, body, trailers) => {
      const chunks = body.map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`).join('');
      const framed = trailers
        ? `Transfer-Encoding: chunked\r\n\r\n${chunks}0\r\n${lines(trailers)}\r\n`
        : `Content-Length: ${body.join('').length}\r\n\r\n${body.join('')}`;
      const text = `HTTP/1.1 ${status} Some reason\r\n${lines(head)}${framed}`;
      const ours = parse(ResponseParser, text, GET);
      expect([
        ours.heads[0].status,
        ours.heads[0].headers.flat(),
        ours.body,
        ours.trailers.flat(),
      ]).toEqual(await parsedByNode(text));
    },
  );
  await fc.assert(agrees, { seed: 16, numRuns: 200 });
});

test.each([
  ['a head', `HTTP/1.1 200 OK\r\n${'X: y\r\n z\r\n'.repeat(30_000)}`, /256 KiB/],
  ['blank lines', '\r\n'.repeat(140_000), /256 KiB/],
  [
    'a chunk size',
    `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${'0'.repeat(20_000)}`,
    /too long/,
  ],
  [
    'trailers',
    `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n${'X: y\r\n'.repeat(60_000)}`,
    /too long/,
  ],
])('%s that never ends is refused, also a byte at a time', (_, text, error) => {
  for (const size of [1, Infinity])
    expect(parse(ResponseParser, text, GET, size).error).toMatch(error);
});

test('an answer with no head is a body only where it may be', () => {
  expect(parse(ResponseParser, '<h1>old</h1>', { ...GET, isHttp09: () => true }, 3)).toMatchObject({
    heads: [{ status: 200 }],
    body: '<h1>old</h1>',
  });
  expect(parse(ResponseParser, '<h1>old</h1>', GET).error).toMatch(/no status line/);
});
