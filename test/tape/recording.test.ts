import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { open, request } from '../support/clients.js';
import { spawnDaemon, startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';
import { runProgram } from '../support/programs.js';
import { counting, entriesOn, entry, harOf, SITE, textsOn } from './support.js';

async function recording(origin) {
  const daemon = await startDaemon();
  await daemon.client.recordTape('t');
  return { daemon, ask: (path, options) => request(daemon, origin.url + path, options) };
}

/** Answers /N with N random bytes; under a Content-Length unless the query says `chunked`. */
function sized({ url }, response) {
  const body = randomBytes(Number.parseInt(url.slice(1)));
  if (url.endsWith('chunked')) response.write(body);
  response.end(url.endsWith('chunked') ? undefined : body);
}

test('a tape is a valid HAR while it grows, and has each response that has arrived', async () => {
  const { daemon, ask } = await recording(await startOrigin('tls', sized));
  const paths = ['/0', '/10', '/10?chunked', '/900000', '/900000?chunked'];
  for (const [index, path] of paths.entries()) {
    expect(await entriesOn(daemon)).toHaveLength(index);
    await ask(path);
  }
  expect(await daemon.client.stopTape('t')).toMatchObject({ state: 'idle', skipped: 0 });
  expect(await entriesOn(daemon)).toHaveLength(paths.length);
});

test('a response that is cut short fails for the client and stays off the tape', async () => {
  const origin = await startRawOrigin((socket) =>
    socket.end('HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nonly this'),
  );
  const { daemon, ask } = await recording(origin);
  await expect(ask('/')).rejects.toThrow();
  await daemon.client.stopTape('t');
  expect(await entriesOn(daemon)).toEqual([]);
});

test('events pass at once, go on after a stop, and end when the client leaves', async () => {
  let events;
  const origin = await startOrigin('plain', (_, response) => (events = response).write('one'));
  const { daemon } = await recording(origin);
  const { stream, hangUp } = await open(daemon, origin.url);
  expect(String(await once(stream, 'data'))).toBe('one');
  stream.pause();
  await daemon.client.stopTape('t');
  events.write('two');
  expect(String(await once(stream.resume(), 'data'))).toBe('two');
  expect(await entriesOn(daemon)).toEqual([]);
  hangUp();
  await expect.poll(() => origin.open.size).toBe(0);
});

test('a body past the limit is delivered, and counted as skipped', async () => {
  const size = 64 * 2 ** 20 + 1;
  const { daemon, ask } = await recording(await startOrigin('plain', sized));
  expect((await ask(`/${size}`)).body.length).toBe(size);
  expect((await daemon.client.stopTape('t')).skipped).toBe(1);
  expect(await entriesOn(daemon)).toEqual([]);
});

test('a recording replaces the old tape only if it recorded something', async () => {
  const origin = await startOrigin('plain', counting());
  const { daemon, ask } = await recording(origin);
  await ask('/');
  await daemon.client.recordTape('t');
  await daemon.client.stopTape('t');
  expect(await textsOn(daemon)).toEqual(['1']);
  await daemon.client.recordTape('t');
  await ask('/');
  await daemon.client.replayTape('t');
  expect(await textsOn(daemon)).toEqual(['2']);
});

test('after a kill, every response that the client had is on the tape', async () => {
  const origin = await startOrigin('plain', sized);
  const dataDir = tempDir();
  const first = await spawnDaemon(['--data-dir', dataDir]);
  await first.client.uploadTape('untouched', harOf(entry('/', 'old')));
  await first.client.recordTape('untouched', { session: 'idle' });
  await first.client.recordTape('t');
  const received = new Map();
  const crawl = async (size, worker) => {
    for (let index = 0; ; index++) {
      const url = `${origin.url}/${size}?${worker}-${index}${index % 2 ? 'chunked' : ''}`;
      received.set(url, (await request(first, url)).body);
      if (received.size === 40) void first.kill();
    }
  };
  await Promise.allSettled([10, 10, 70_000, 900_000].map(crawl));
  await first.exited;
  origin.close();
  appendFileSync(join(dataDir, 'tapes/t.recording'), ',{"half written":"'.padEnd(200_000, 'x'));

  const second = await spawnDaemon(['--data-dir', dataDir]);
  expect(readdirSync(join(dataDir, 'tapes')).sort()).toEqual(['t.har', 'untouched.har']);
  expect(await textsOn(second, 'untouched')).toEqual(['old']);
  expect((await entriesOn(second)).length).toBeGreaterThanOrEqual(40);
  await second.client.replayTape('t');
  for (const [url, body] of received) {
    expect((await request(second, url)).body.equals(body)).toBe(true);
  }
});

test('a shutdown finishes a recording', async () => {
  const origin = await startOrigin('plain', counting());
  const dataDir = tempDir();
  const daemon = await startDaemon({}, { dataDir });
  await daemon.client.recordTape('t');
  await request(daemon, origin.url);
  await daemon.close();
  expect(readdirSync(join(dataDir, 'tapes'))).toEqual(['t.har']);
});

test.each(['har', 'recording'])('a .%s of format 1 opens; a later one is kept', async (kind) => {
  const dataDir = tempDir();
  const later = join(dataDir, `tapes/later.${kind}`);
  mkdirSync(join(dataDir, 'tapes'));
  const fixture = join(import.meta.dirname, 'fixtures/format-1.recording');
  copyFileSync(fixture, join(dataDir, `tapes/t.${kind}`));
  writeFileSync(later, '{"log":{"version":"1.2","_shunpikeFormat":2,"entries":[\n{}\n]}}');
  const daemon = await startDaemon({}, { dataDir });
  await daemon.client.replayTape('t');
  expect(await request(daemon, `${SITE}/hello`)).toMatchObject({
    text: 'héllo',
    headers: { 'x-latin': 'caf\xe9' },
  });
  const body = Buffer.from([0, 255]);
  expect(await request(daemon, `${SITE}/echo`, { method: 'POST', body })).toMatchObject({ body });
  await expect(daemon.client.replayTape('later')).rejects.toThrow(/format 2|no tape/);
  expect(readdirSync(join(dataDir, 'tapes'))).toContain(`later.${kind}`);
});

describeWith(['prlimit'], 'a disk that takes no more', () => {
  test('costs entries, and neither requests nor the tape', async () => {
    const origin = await startOrigin('plain', sized);
    const daemon = await spawnDaemon();
    await daemon.client.recordTape('t');
    await runProgram('prlimit', ['--pid', String(daemon.child.pid), '--fsize=100000']);
    for (const size of [10, 90_000, 3_000_000, 20]) {
      expect((await request(daemon, `${origin.url}/${size}`)).body.length).toBe(size);
    }
    expect((await daemon.client.stopTape('t')).skipped).toBe(2);
    expect((await entriesOn(daemon)).map(({ response }) => response.content.size)).toEqual([
      10, 20,
    ]);
  });
});
