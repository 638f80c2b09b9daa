import { afterAll, beforeEach } from 'vitest';
import { countDeferred, runDeferred } from './cleanup.js';

beforeEach(() => {
  const keep = countDeferred();
  return () => runDeferred(keep);
});

afterAll(() => runDeferred());
