import { expect, test } from 'vitest';
import { Journal } from '../../src/store/redis/journal.js';
import { RUN_TTL_MS } from '../../src/store/redis/usage-scripts.js';
import { batch } from './support/stores.js';

const sequences = (journal) => journal.batches().map(({ sequence }) => sequence);

test('keeps the latest 600 batches, each once', () => {
  const journal = new Journal();
  for (let sequence = 1; sequence <= 1_000; sequence++)
    journal.note(batch(sequence, { 'a/b/': 1 }));
  journal.note(batch(1_000, { 'a/b/': 1 }));
  expect(sequences(journal)).toEqual(Array.from({ length: 600 }, (_, index) => 401 + index));
});

test('keeps fewer batches when they are large', () => {
  const journal = new Journal();
  const large = Object.fromEntries(Array.from({ length: 20_000 }, (_, row) => [`a/b/${row}`, 1]));
  for (const sequence of [1, 2, 3]) journal.note(batch(sequence, large));
  expect(sequences(journal)).toEqual([2, 3]);
});

test('forgets a batch before Redis forgets having applied it', () => {
  let now = 0;
  const journal = new Journal(() => now);
  journal.note(batch(1, { 'a/b/': 1 }));
  expect(journal.lastSequence()).toBe(1);
  now = RUN_TTL_MS - 3_600_000;
  expect([journal.lastSequence(), sequences(journal)]).toEqual([0, []]);
});
