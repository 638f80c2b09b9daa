import { expect, test } from 'vitest';
import { cachedSite, counting, FRESH } from './site.js';

test('Authentication-Info reaches only the client that fetched it', async () => {
  const { get } = await cachedSite(counting({ ...FRESH, 'Authentication-Info': 'nextnonce="a"' }));
  const seen = [await get(), await get()].map(({ text, headers }) => [
    text,
    headers['authentication-info'],
  ]);
  expect(seen).toEqual([
    ['1', 'nextnonce="a"'],
    ['1', undefined],
  ]);
});

// An aggressive mode stores these, and a lifetime beside them must not pass for leave to share.
test.each(['private, max-age=600', 'no-store, public'])(
  'the answer to a Cookie that says "%s" stays in its jar',
  async (directives) => {
    const handle = counting({ 'Cache-Control': directives });
    const { textOf } = await cachedSite(handle, { mode: 'aggressive-get' });
    const texts = [];
    for (const Cookie of ['id=1', 'id=2', 'id=1']) texts.push(await textOf({ Cookie }));
    expect(texts).toEqual(['1', '2', '1']);
  },
);
