import { cpSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { keyOf } from '../../src/cache/keys.js';
import { parseDirectives } from '../../src/http/cache-control.js';
import { parseHttpDate } from '../../src/http/http-date.js';
import { parseByteRange } from '../../src/cache/policy/range.js';
import { CacheFolder } from '../../src/cache/storage/folder.js';
import * as format from '../../src/cache/storage/format.js';
import { CacheStore } from '../../src/cache/storage/store.js';
import { parseTarget } from '../../src/http/target.js';
import { tempDir } from '../support/cleanup.js';

const check = (...parts) => fc.assert(fc.property(...parts), { seed: 9111, numRuns: 300 });
const plain = { noNullPrototype: true };
const hash = fc.stringMatching(/^[0-9a-f]{32}$/);
const time = fc.integer({ min: 1, max: 2 ** 42 });
const latin1 = fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('latin1'));
const heads = {
  key: hash,
  selectors: fc.array(latin1),
  variant: hash,
  status: fc.integer({ min: 200, max: 999 }),
  reason: latin1,
  headers: fc.array(fc.tuple(latin1, latin1)),
  requestedAt: time,
  receivedAt: time,
};
const body = fc.uint8Array().map((bytes) => Buffer.from(bytes));
const entries = fc.record({ head: fc.record(heads, plain), body }, plain);
const fileOf = (entry) => Buffer.concat(format.encodeEntry(entry).content());

test('a file of version 1 is found and read', async () => {
  const folder = tempDir();
  cpSync(join(import.meta.dirname, 'fixtures/version-1'), folder, { recursive: true });
  const sizes = { memoryBytes: 1e6, diskBytes: 1e6, entryBytes: 1e6 };
  const store = await CacheStore.open(new CacheFolder(folder, console), sizes);
  const headers = [
    ['Host', 'shop.test'],
    ['Accept-Language', 'fr'],
  ];
  const requester = { target: parseTarget('https', 'shop.test'), headers, session: undefined };
  const entry = await store.find(
    keyOf(requester, false, { method: 'GET', path: '/a.txt' }),
    requester,
  );
  expect(entry.body).toEqual(Buffer.from('bonjour\0\xff', 'latin1'));
  expect(entry.head).toMatchObject({
    status: 200,
    reason: 'OK',
    headers: [
      ['Cache-Control', 'max-age=600'],
      ['vary', 'Accept-Language'],
      ['X-Name', 'caf\xe9'],
    ],
    receivedAt: 1_700_000_000_050,
  });
});

test('an entry and its file name come back as they were written', () => {
  check(entries, (entry) => {
    const { key, variant, requestedAt } = entry.head;
    const { size } = format.encodeEntry(entry);
    expect(fileOf(entry)).toHaveLength(size);
    expect(format.decodeEntry(fileOf(entry))).toEqual(entry);
    const name = format.fileNameOf(entry.head, size);
    expect(format.parseFileName(name)).toEqual({ ref: { key, variant, requestedAt }, size });
  });
});

test('a file with any byte changed, or any end cut off, is refused', () => {
  check(entries, fc.nat(), fc.integer({ min: 1, max: 255 }), (entry, place, change) => {
    const file = fileOf(entry);
    expect(format.decodeEntry(file.subarray(0, place % file.length))).toBeUndefined();
    file[place % file.length] ^= change;
    expect(format.decodeEntry(file)).toBeUndefined();
  });
});

test('directives are read in any case and spacing, whatever their quotes hold', () => {
  const pairs = fc.uniqueArray(fc.tuple(fc.stringMatching(/^[a-z-]+$/), latin1), {
    selector: ([name]) => name,
  });
  check(pairs, fc.constantFrom(',', ' , ', ',,'), (directives, separator) => {
    const members = directives.map(
      ([name, value]) => `${name.toUpperCase()}="${value.replace(/["\\]/g, '\\$&')}"`,
    );
    expect([...parseDirectives(members.join(separator))]).toEqual(directives);
  });
});

test('dates are read in the three forms of HTTP, and no number is a date', () => {
  const forms = ['Sunday, 06-Nov-94 08:49:37 GMT', 'Sun Nov  6 08:49:37 1994'];
  expect(forms.map(parseHttpDate)).toEqual([784_111_777_000, 784_111_777_000]);
  check(fc.nat(), (seconds) => {
    expect(parseHttpDate(new Date(seconds * 1000).toUTCString())).toBe(seconds * 1000);
    expect(parseHttpDate(String(seconds))).toBeUndefined();
  });
});

test('a range selects exactly the bytes that it names', () => {
  const end = fc.option(fc.nat(30), { nil: '', freq: 3 });
  check(end, end, fc.nat(20), (from, to, length) => {
    const all = Array.from({ length }, (_, at) => at);
    const isNamed = (at) =>
      from === '' ? at >= length - to : at >= from && (to === '' || at <= to);
    const named = all.filter(isNamed);
    const expected = named.length > 0 ? { first: named[0], last: named.at(-1) } : undefined;
    expect(parseByteRange(`bytes=${from}-${to}`, length)).toEqual(expected);
  });
});
