import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as tick } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { BodyCapture } from '../../src/cache/body-capture.js';
import { variantOf } from '../../src/cache/keys.js';
import { CacheFolder } from '../../src/cache/storage/folder.js';
import { PinnedBodies } from '../../src/cache/storage/pinned-bodies.js';
import { CacheStore } from '../../src/cache/storage/store.js';
import { tempDir } from '../support/cleanup.js';

const MiB = 2 ** 20;
const ASKER = { headers: [] };

function entryOf(number, body, requestedAt = 1) {
  const key = String(number).padEnd(32, 'f');
  const head = { key, selectors: [], variant: variantOf(ASKER, []), status: 200, headers: [] };
  return { head: { ...head, requestedAt, receivedAt: requestedAt }, body };
}

async function diskOnlyStore() {
  const folder = new CacheFolder(tempDir(), console);
  const sizes = { memoryBytes: 0, diskBytes: 1024 * MiB, entryBytes: 16 * MiB };
  const store = await CacheStore.open(folder, sizes);
  const put = (entry) => store.put(entry, store.generationOf(entry.head.key));
  return { folder, store, put, find: ({ head }) => store.find(head.key, ASKER) };
}

function capturing(budget) {
  const source = new PassThrough();
  const settle = vi.fn();
  return {
    source,
    settle,
    capture: new BodyCapture(source, { budget, maxBytes: 16 * MiB, settle }),
  };
}

test('captures share their room, pass on what does not fit, and give the room back', async () => {
  const budget = { bytesLeft: 3000 };
  const all = [capturing(budget), capturing(budget)];
  for (const { source } of all) source.write(Buffer.alloc(2000));
  await tick();
  for (const { source } of all) source.end();
  for (const { capture } of all) expect(await buffer(capture)).toHaveLength(2000);
  expect(all.map(({ settle }) => settle.mock.calls)).toEqual([
    [[Buffer.alloc(2000)]],
    [['abandoned']],
  ]);
  expect(budget.bytesLeft).toBe(3000);
});

test('with nobody waiting, a capture takes no more than its client reads', async () => {
  const budget = { bytesLeft: 16 * MiB };
  const { source, capture } = capturing(budget);
  for (let piece = 0; piece < 100; piece++) source.write(Buffer.alloc(10_000));
  await tick();
  expect(capture.readableLength).toBeLessThan(100_000);
  capture.destroy();
  expect([source.destroyed, budget.bytesLeft]).toEqual([true, 16 * MiB]);
});

test('a body on its way out counts once, until its last reader is done', async () => {
  const pinned = new PinnedBodies(1.5 * MiB);
  const [body, other] = [Buffer.alloc(MiB), Buffer.alloc(MiB)];
  const readers = [pinned.pin(body), pinned.pin(body.subarray(1))];
  for (const reader of readers) {
    expect([pinned.hasRoomFor(body), pinned.hasRoomFor(other)]).toEqual([true, false]);
    await once(reader.destroy(), 'close');
  }
  expect(pinned.hasRoomFor(other)).toBe(true);
});

test('entries for a disk that has fallen behind are dropped, not queued', async () => {
  const { folder, store, put } = await diskOnlyStore();
  const write = vi.spyOn(folder, 'write').mockResolvedValue(true);
  const body = Buffer.alloc(15 * MiB);
  for (let number = 0; number < 20; number++) put(entryOf(number, body));
  await store.settled();
  expect(write).toHaveBeenCalledTimes(8);
  put(entryOf(20, body));
  await store.settled();
  expect(write).toHaveBeenCalledTimes(9);
});

test('an invalidation wins over a write or a read that is under way', async () => {
  const { folder, store, put, find } = await diskOnlyStore();
  const [written, read] = [entryOf(1, Buffer.from('a')), entryOf(2, Buffer.from('b'))];
  put(read);
  await store.settled();
  put(written);
  const reading = find(read);
  await tick();
  for (const { head } of [written, read]) store.invalidate(head.key);
  await store.settled();
  expect([await reading, await find(written)]).toEqual([undefined, undefined]);
  expect(await folder.list()).toEqual([]);
});

test('a slow answer does not replace the answer to a later request', async () => {
  const { store, put, find } = await diskOnlyStore();
  const later = entryOf(1, Buffer.from('new'), 2);
  put(later);
  put(entryOf(1, Buffer.from('old'), 1));
  await store.settled();
  expect(String((await find(later)).body)).toBe('new');
});
