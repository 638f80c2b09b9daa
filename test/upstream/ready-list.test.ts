import { expect, test } from 'vitest';
import { Pool } from '../../src/upstream/pool.js';

test('a pool lists a connection once, however often it becomes available', () => {
  const pool = new Pool(undefined, false);
  const [first, second] = [{ hasRoom: true }, { hasRoom: true }];
  for (const connection of [first, second, first, second, first]) pool.onAvailable(connection);
  expect(pool.ready).toHaveLength(2);
  expect(pool.ready.at(-1)).toBe(first);
});
