import { once } from 'node:events';
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { TAPE_LIMITS } from '../../src/tape/limits.js';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { entry, harOf, replaying, SITE, textsOn } from './support.js';

async function withFolder() {
  const dataDir = tempDir();
  return { daemon: await startDaemon({}, { dataDir }), folder: join(dataDir, 'tapes') };
}

const json = (...entries) => JSON.stringify(harOf(...entries), null, 2);

test('tapes are listed, private, downloaded as uploaded, and deleted', async () => {
  const { daemon, folder } = await withFolder();
  const har = json(entry('/', 'x'));
  await daemon.client.uploadTape('b', har);
  await daemon.client.recordTape('a', { session: 's' });
  expect(await daemon.client.listTapes()).toMatchObject([
    { name: 'a', state: 'recording', sessions: ['s'] },
    { name: 'b', state: 'idle', sessions: [], bytes: har.length },
  ]);
  const modes = readdirSync(folder).map((file) => statSync(join(folder, file)).mode & 0o777);
  expect(modes).toEqual([0o600, 0o600]);
  expect((await daemon.api('GET', '/api/tapes/b')).text).toBe(har);
  await daemon.client.deleteTape('b');
  for (const call of ['downloadTape', 'deleteTape', 'replayTape', 'stopTape']) {
    await expect(daemon.client[call]('b')).rejects.toMatchObject({ status: 404 });
  }
});

test('a HAR put in the folder replays, however an editor saved it', async () => {
  const { daemon, folder } = await withFolder();
  const savers = [
    (text) => `\uFEFF${text}`,
    (text) => text.replaceAll('\n', '\r\n'),
    (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
    (text) => Buffer.from(text, 'utf16le').swap16(),
  ];
  for (const [index, save] of savers.entries()) {
    writeFileSync(join(folder, 'shop.example (1).har'), save(json(entry('/', `é🎞\n${index}`))));
    await daemon.client.replayTape('shop.example (1)');
    expect((await request(daemon, SITE)).text).toBe(`é🎞\n${index}`);
  }
});

test('a bad upload names the cause, and leaves the old tape alone', async () => {
  const { daemon, folder } = await withFolder();
  await daemon.client.uploadTape('t', json(entry('/', 'old')));
  const good = entry('/', 'café');
  const withContent = (content) => json(entry('/', '', { response: { content } }));
  const uploads = [
    ['', 'empty'],
    ['<html>', 'not valid JSON'],
    [`${json(good)} more`, 'not valid JSON'],
    [json(good, good).slice(0, -40), 'cut short after 1 whole'],
    [json(good).replace('"GET"', 'GET'), 'log.entries[0] is not valid JSON'],
    ['{"log":{"entries":{"a":1}}}', 'no list at log.entries'],
    [json(good, { request: {} }), 'log.entries[1]: request.url'],
    [json(entry('/', '', { response: { status: 'ok' } })), 'response.status'],
    [withContent({ text: '<b>', encoding: 'base64' }), 'not base64'],
    [Buffer.from(json(good), 'latin1'), 'save it as UTF-8'],
    [gzipSync(json(good)), 'archive'],
    [`{"log":{"entries":[${'['.repeat(2_000_000)}`, 'an entry may have at most'],
  ];
  for (const [body, cause] of uploads) {
    await expect(daemon.client.uploadTape('t', body)).rejects.toThrow(cause);
  }
  expect(await textsOn(daemon)).toEqual(['old']);
  expect(readdirSync(folder)).toEqual(['t.har']);
});

test('an upload that is too large is refused unread; one that is dropped leaves nothing', async () => {
  const { daemon, folder } = await withFolder();
  const begin = (length) => {
    const options = { method: 'PUT', headers: { 'Content-Length': length }, agent: false };
    const upload = http.request(`${daemon.adminUrl}/api/tapes/t`, options).on('error', () => {});
    upload.write('{');
    return upload;
  };
  const [refusal] = await once(begin(TAPE_LIMITS.tapeBytes + 1), 'response');
  expect(refusal.resume().statusCode).toBe(413);
  const dropped = begin(100);
  await expect.poll(() => readdirSync(folder)).toHaveLength(1);
  dropped.destroy();
  await expect.poll(() => readdirSync(folder)).toEqual([]);
});

test('no name leads out of the folder', async () => {
  const { daemon, folder } = await withFolder();
  for (const name of ['../x', 'a/b', 'a\\b', '..', '.hidden', 'a\0', 'a\n', 'x'.repeat(201)]) {
    for (const call of ['recordTape', 'replayTape', 'stopTape', 'downloadTape', 'deleteTape']) {
      await expect(daemon.client[call](name)).rejects.toMatchObject({ status: 400 });
    }
    await expect(daemon.client.uploadTape(name, json())).rejects.toMatchObject({ status: 400 });
  }
  expect(readdirSync(folder)).toEqual([]);
});

test('a tape in use is kept from calls that would spoil that use', async () => {
  const { daemon, ask } = await replaying(entry('/', 'kept'));
  const { client } = daemon;
  await client.recordTape('r', { session: 'a' });
  const refused = [
    () => client.deleteTape('t'),
    () => client.recordTape('t', { session: 'b' }),
    () => client.recordTape('r', { session: 'b' }),
    () => client.replayTape('r'),
    () => client.uploadTape('r', json()),
  ];
  for (const call of refused) await expect(call()).rejects.toMatchObject({ status: 409 });
  await expect(client.replayTape('absent')).rejects.toMatchObject({ status: 404 });
  await client.uploadTape('t', json(entry('/', 'new')));
  expect((await ask('/')).text).toBe('kept');

  await client.replayTape('t', { session: 'a' });
  expect((await ask('/', { user: 'a:x' })).text).toBe('new');
  expect((await client.listTapes()).map(({ state }) => state)).toEqual(['idle', 'replaying']);
});

test('the number of uses is bounded', async () => {
  const { daemon } = await replaying();
  const replayFor = (session) => daemon.client.replayTape('t', { session: String(session) });
  for (let session = 1; session < TAPE_LIMITS.inUse; session++) await replayFor(session);
  await expect(replayFor('one more')).rejects.toThrow('stop one first');
  expect((await replayFor(1)).sessions).toHaveLength(TAPE_LIMITS.inUse);
});
