import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { brotliCompressSync, constants } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Semaphore } from '../../src/common/semaphore.js';
import { decodePrefix } from '../../src/http/body-prefix.js';
import { StreamedBody } from '../../src/http/streamed-body.js';
import { Backlog } from '../../src/upstream/http2/backlog.js';
import { KiB, MiB } from './inputs.js';

test.each([10, 16, 17, 18, 19, 22, 24])(
  'the start of a brotli body with a window of %i bits reads as it is',
  async (bits) => {
    const words = () => `<p>The international ${randomBytes(3).toString('hex')} government</p>`;
    // The second half refers further back than the window that we read it with.
    const page = Array.from({ length: 7_000 }, words).join('').repeat(2);
    const params = { [constants.BROTLI_PARAM_LGWIN]: bits, [constants.BROTLI_PARAM_QUALITY]: 5 };
    const text = await decodePrefix(
      [['Content-Encoding', 'br']],
      brotliCompressSync(page, { params }),
    );
    expect(text).toBe(page.slice(0, 32 * KiB));
  },
);

test('a body gives every byte in order, however it is pushed, paused and ended', async () => {
  const source = randomBytes(64 * KiB);
  const step = fc.oneof(
    fc.integer({ min: 1, max: 9 }),
    fc.integer({ min: 1, max: source.length }),
    fc.constantFrom('pause', 'resume', 'wait'),
  );
  const property = fc.asyncProperty(fc.array(step), fc.boolean(), async (steps, isCut) => {
    const body = new StreamedBody({ read() {}, highWaterMark: 20 });
    const [sent, received] = [[], []];
    body.on('data', (chunk) => received.push(chunk)).on('error', () => {});
    const closed = new Promise((resolve) => body.on('close', resolve));
    for (const next of steps) {
      if (next === 'wait') await nextTurn();
      else if (typeof next === 'string') body[next]();
      else body.push((sent[sent.length] = source.subarray(-next)));
    }
    if (isCut) body.cutShort(new Error('cut'));
    else body.push(null);
    body.resume();
    await closed;
    expect(Buffer.concat(received).equals(Buffer.concat(sent))).toBe(true);
    expect(body.readableEnded).toBe(!isCut);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a semaphore runs so many at once, in order, also after failures', async () => {
  const semaphore = new Semaphore(2);
  const started = [];
  let running = 0;
  const task = (id) => async () => {
    started.push([id, ++running]);
    await nextTurn();
    running--;
    if (id % 2) throw new Error('failed');
  };
  await Promise.allSettled([0, 1, 2, 3, 4, 5].map((id) => semaphore.run(task(id))));
  expect(started.map(([id]) => id)).toEqual([0, 1, 2, 3, 4, 5]);
  expect(Math.max(...started.map(([, atOnce]) => atOnce))).toBe(2);
});

test('a backlog narrows windows, then cuts the largest stream, and widens them once it drains', () => {
  const backlog = new Backlog(16 * MiB);
  const stream = () => {
    const window = { isNarrow: false, setNarrow: (value) => (window.isNarrow = value) };
    const made = { window, isCut: false, cut: () => (made.isCut = true) };
    return made;
  };
  const [small, large, last] = [stream(), stream(), stream()];
  backlog.note(small, 3 * MiB);
  backlog.note(large, 10 * MiB);
  expect([small.window.isNarrow, large.window.isNarrow, large.isCut]).toEqual([false, true, false]);
  backlog.note(last, 5 * MiB);
  expect([small.isCut, large.isCut, last.isCut]).toEqual([false, true, false]);
  backlog.note(small, 0);
  expect(last.window.isNarrow).toBe(true);
  backlog.note(last, 0);
  expect([large.window.isNarrow, last.window.isNarrow]).toEqual([false, false]);
});
