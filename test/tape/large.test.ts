import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { open, request } from '../support/clients.js';
import { spawnDaemon, startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { entriesOn, entry, SITE } from './support.js';

test('a 200 MB tape loads in a heap of half that size', { timeout: 180_000 }, async () => {
  const filler = randomBytes(50_000).toString('hex');
  function* har() {
    yield '{"log":{"entries":[';
    for (let n = 0; n < 2_000; n++)
      yield (n ? ',' : '') + JSON.stringify(entry(`/${n}`, n + filler));
    yield ']}}';
  }
  const daemon = await spawnDaemon([], { NODE_OPTIONS: '--max-old-space-size=100' });
  expect((await daemon.client.uploadTape('t', Readable.from(har()))).bytes).toBeGreaterThan(200e6);
  await daemon.client.replayTape('t');
  for (const n of [0, 1_234, 1_999]) {
    expect((await request(daemon, `${SITE}/${n}`)).text === n + filler).toBe(true);
  }
});

test('while recording, a client that stops reading holds the origin back', async () => {
  let sentMiB = 0;
  function* endless() {
    for (; ; sentMiB++) yield Buffer.alloc(2 ** 20);
  }
  const origin = await startOrigin('plain', (_, response) =>
    Readable.from(endless(), { objectMode: false }).pipe(response),
  );
  const daemon = await startDaemon();
  await daemon.client.recordTape('t');
  const { hangUp } = await open(daemon, origin.url);
  for (let before = -1; sentMiB > before && sentMiB < 60; await sleep(300)) before = sentMiB;
  expect(sentMiB).toBeLessThan(60);

  hangUp();
  await expect.poll(() => origin.open.size).toBe(0);
  expect(await entriesOn(daemon)).toEqual([]);
});
