import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InputError } from '../../src/common/errors.js';
import { parseAbsoluteUrl } from '../../src/http/target.js';
import { BodyDigest, digestOf } from '../../src/tape/body-digest.js';
import { TapeFolder } from '../../src/tape/folder.js';
import { CLOSING, OPENING } from '../../src/tape/har/format.js';
import { parseEntries } from '../../src/tape/har/parse.js';
import { readEntries } from '../../src/tape/har/read-entry.js';
import { entryJson } from '../../src/tape/har/write-entry.js';
import { PrefixTree } from '../../src/tape/replay/prefix-tree.js';
import { Spool } from '../../src/tape/spool.js';
import { tempDir } from '../support/cleanup.js';
import { SITE } from './support.js';

const check = (property, numRuns = 200) => fc.assert(property, { seed: 20_250_101, numRuns });
const all = (iterable) => Readable.from(iterable).toArray();

function cut(bytes, size) {
  const count = Math.ceil(bytes.length / size);
  return Array.from({ length: count }, (_, index) =>
    bytes.subarray(index * size).subarray(0, size),
  );
}

async function parsed(bytes, size) {
  const entries = [];
  for await (const entry of parseEntries(cut(bytes, size))) entries.push(entry);
  return entries;
}

const pieceSize = fc.integer({ min: 2, max: 40 });
const awkward = fc.string({ unit: fc.constantFrom(...'"\\[]{},:\n\uFEFFé🎞', '"entries":[') });
const value = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  awkward,
  fc.record({ entries: fc.array(awkward) }),
);
const harText = fc
  .tuple(value, value, fc.array(value, { maxLength: 4 }), fc.constantFrom(0, 2))
  .map(([other, pages, entries, indent]) =>
    JSON.stringify({ other, log: { pages, entries, after: other } }, null, indent),
  );

test('entries are what JSON.parse finds, in any encoding and however the file is cut', () =>
  check(
    fc.asyncProperty(
      harText,
      fc.constantFrom('utf8', 'utf16le'),
      pieceSize,
      async (text, as, size) =>
        void expect(await parsed(Buffer.from(text, as), size)).toEqual(
          JSON.parse(text).log.entries,
        ),
    ),
  ));

test('a damaged HAR is accepted exactly when JSON.parse finds entries in it', () =>
  check(
    fc.asyncProperty(
      harText,
      fc.nat(),
      fc.constantFrom('', ...'"\\[]{}, '),
      async (har, n, put) => {
        const bytes = Buffer.from(
          har.slice(0, n % har.length) + put + har.slice((n % har.length) + 1),
        );
        const expected = await Promise.resolve()
          .then(() => JSON.parse(String(bytes)).log.entries)
          .catch(() => undefined);
        if (Array.isArray(expected)) expect(await parsed(bytes, 7)).toEqual(expected);
        else await expect(parsed(bytes, 7)).rejects.toBeInstanceOf(InputError);
      },
    ),
    1_000,
  ));

const anyBody = fc
  .oneof(fc.uint8Array(), awkward, fc.string({ unit: 'binary' }))
  .map((x) => Buffer.from(x));
const headerBytes = fc.string({ unit: fc.constantFrom(...'a "\\\xc3\xa9\xff\xef\xbb\xbf') });

test('what is written as an entry is read back, and takes one line', () =>
  check(
    fc.asyncProperty(anyBody, anyBody, headerBytes, pieceSize, async (sent, body, field, size) => {
      const recorded = {
        exchange: { ...parseAbsoluteUrl(SITE), method: 'POST', headers: [] },
        sent: { contentType: '', size: sent.length, bytes: sent, digest: digestOf(sent) },
        reply: { status: 200, headers: [['X-Field', field]] },
        content: { length: body.length, read: () => cut(body, size) },
        startedAt: 0,
      };
      const line = (await all(entryJson(recorded))).join('');
      expect(line).not.toContain('\n');
      const [entry] = await all(readEntries([OPENING, Buffer.from(line), CLOSING]));
      expect(entry).toMatchObject({ digests: [digestOf(sent)], response: { body } });
      expect(entry.response.head.headers[0]).toEqual(['X-Field', field]);
    }),
  ));

test('a digest depends on neither the boundary nor the way a body is cut', () =>
  check(
    fc.property(fc.array(fc.stringMatching(/^[-a]*$/)), pieceSize, (parts, size) => {
      const digest = new BodyDigest('multipart/form-data; boundary="one"');
      for (const piece of cut(Buffer.from(parts.join('--one')), size)) digest.update(piece);
      const other = digestOf(parts.join('--longer'), 'multipart/form-data; boundary=longer');
      expect(digest.finish()).toBe(other);
    }),
  ));

test('the nearest key is the key itself, or one with the longest start in common', () => {
  const key = fc.stringMatching(/^[ab]{0,6}$/);
  const shared = (a, b) => [...`${a}$`].findIndex((c, at) => c !== `${b}$`[at]) >>> 0;
  check(
    fc.property(fc.array(key, { minLength: 1, maxLength: 30 }), key, (keys, asked) => {
      const nearest = new PrefixTree();
      for (const key of keys) nearest.add(key, key);
      const best = Math.max(...keys.map((key) => shared(key, asked)));
      expect(shared(nearest.find(asked), asked)).toBe(best);
    }),
    1_000,
  );
});

test('a spool gives back any range, from memory, disk or both', () => {
  const folder = new TapeFolder(tempDir());
  const sizes = fc.array(fc.nat(100_000), { maxLength: 6 });
  return check(
    fc.asyncProperty(sizes, fc.nat(300_000), fc.nat(300_000), async (sizes, from, length) => {
      const chunks = sizes.map((size) => Buffer.alloc(size, `${size},`));
      const spool = new Spool(folder);
      for (const chunk of chunks) await spool.append(chunk);
      const [start, end] = [from, from + length].map((at) => Math.min(at, spool.length));
      const read = Buffer.concat(await all(spool.read(start, end)));
      spool.release();
      expect(read.equals(Buffer.concat(chunks).subarray(start, end))).toBe(true);
    }),
    50,
  );
});
