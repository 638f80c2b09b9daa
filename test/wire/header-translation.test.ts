import fc from 'fast-check';
import { expect, test } from 'vitest';
import { forwardedRequestHeaders } from '../../src/http/forwarding.js';
import { headerValue } from '../../src/http/headers.js';
import { fromHttp2Request, inHttp1Case, toHttp2Fields } from '../../src/http/http2-headers.js';
import { sniff } from '../../src/proxy/sniff.js';

const SEEDED = { seed: 6010, numRuns: 500 };
const ORDINARY = ['Accept', 'x-a', 'X-A', 'Content-Type', 'constructor', '__proto__', 'Set-Cookie'];
const HOP_BY_HOP = ['Keep-Alive', 'Proxy-Connection', 'Upgrade'];

const values = fc.stringMatching(/^[!-~\xa1-\xff]{1,8}$/);
const lists = (names) => fc.array(fc.tuple(fc.constantFrom(...names), values), { maxLength: 12 });
const check = (arbitrary, holds) =>
  fc.assert(
    fc.property(arbitrary, (value) => void holds(value)),
    SEEDED,
  );

test('forwarding keeps every end-to-end field in its place, and no other', () => {
  check(lists([...ORDINARY, ...HOP_BY_HOP, 'proxy-x', 'Resource-Type']), (headers) => {
    expect(forwardedRequestHeaders(headers, false)).toEqual(
      headers.filter(([name]) => ORDINARY.includes(name)),
    );
  });
});

test('HTTP/2 gets every value under a lower-case name, and nothing that it forbids', () => {
  check(lists([...ORDINARY, ...HOP_BY_HOP]), (headers) => {
    const fields = Object.entries(toHttp2Fields(headers));
    const names = headers
      .filter(([name]) => ORDINARY.includes(name))
      .map(([name]) => name.toLowerCase());
    expect(fields.map(([name]) => name)).toEqual([...new Set(names)]);
    for (const [name, value] of fields)
      expect([value].flat().join(', ')).toBe(headerValue(headers, name));
  });
});

test('cookie crumbs from HTTP/2 become one field, in order', () => {
  check(lists(['cookie', 'accept']), (fields) => {
    const headers = fromHttp2Request([[':authority', 'a.test'], [':path', '/'], ...fields]);
    const crumbs = fields.filter(([name]) => name === 'cookie').map(([, value]) => value);
    expect([headers[0], headerValue(headers, 'cookie') ?? '']).toEqual([
      ['host', 'a.test'],
      crumbs.join('; '),
    ]);
  });
});

test('writing a name for HTTP/1 changes only its case', () => {
  check(fc.stringMatching(/^[a-z0-9-]{1,20}$/), (name) =>
    expect(inHttp1Case(name).toLowerCase()).toBe(name),
  );
});

test('a protocol, once told from the first bytes, is not changed by later ones', () => {
  const starts = fc.constantFrom(
    '',
    'GET / HTTP/1.1\r\n',
    'GET key\r\n',
    'PROPFIND ',
    '\x16\x03',
    '\x16',
  );
  check(fc.tuple(starts, fc.string({ unit: 'binary-ascii' })), ([start, rest]) => {
    const bytes = Buffer.from(start + rest);
    const answers = [...bytes.keys()]
      .map((end) => sniff(bytes.subarray(0, end + 1)))
      .filter(Boolean);
    expect(new Set(answers).size).toBeLessThanOrEqual(1);
  });
});
