import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { open, openHttp2, request } from '../support/clients.js';
import { spawnDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';
import { brotliBomb, KiB, MiB, oneByteChunks } from './inputs.js';

const CAP_MB = 400;
const CACHE = { cache: { mode: 'standard' } };
const CHUNKED =
  'HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nTransfer-Encoding: chunked\r\n\r\n';

function daemonWith(rules = {}) {
  const config = join(tempDir(), 'config.json');
  writeFileSync(config, JSON.stringify(rules));
  return spawnDaemon(['--config', config, '--data-dir', tempDir()]);
}

function peakMb({ child }): number {
  const status = readFileSync(`/proc/${child.pid}/status`, 'utf8');
  return (Number(/VmHWM:\s+(\d+)/.exec(status)[1]) * KiB) / 1e6;
}

const times = <T>(count: number, make: (index: number) => T) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** Resolves once the origin has sent nothing for a second. */
async function untilStalled({ open: sockets }): Promise<void> {
  const sent = () => [...sockets].reduce((sum, { bytesWritten }) => sum + bytesWritten, 0);
  for (let before = -1; before !== sent(); await sleep(1_000)) before = sent();
}

async function digestOf(pieces): Promise<string> {
  const hash = createHash('md5');
  for await (const piece of pieces) hash.update(piece);
  return hash.digest('hex');
}

function startBombOrigin(bomb: Buffer) {
  const fields = { 'Content-Encoding': 'br', 'Content-Type': 'text/html' };
  return startOrigin('plain', (_, response) => response.writeHead(200, fields).end(bomb));
}

function startChunkOrigin(body: Buffer, padding: number) {
  return startRawOrigin((socket) => {
    socket.write(CHUNKED);
    Readable.from(oneByteChunks(body, padding)).pipe(socket, { end: false });
  });
}

describeWith(['/proc/self/status'], `a daemon stays under ${CAP_MB} MB`, () => {
  test('while it searches 100 brotli bombs for a sign, which it finds', async () => {
    const bomb = brotliBomb('Access denied');
    const origin = await startBombOrigin(bomb);
    const hops = [{ proxyUrl: null }];
    const daemon = await daemonWith({ chain: { hops, backoffOn: [{ body: 'Access denied' }] } });

    const responses = await times(100, (index) => request(daemon, `${origin.url}/${index}`));
    expect(peakMb(daemon)).toBeLessThan(CAP_MB);
    expect(responses.every(({ body }) => body.equals(bomb))).toBe(true);
    const traffic = await daemon.api('GET', '/api/traffic?limit=100');
    expect(traffic.text.match(/"sign":/g)).toHaveLength(100);
  }, 120_000);

  test('while 200 HTTP/2 downloads are not read, and they go on whole', async () => {
    const file = randomBytes(8 * MiB);
    const options = { maxSessionMemory: 10_000 };
    const origin = await startOrigin('h2', (_, response) => response.end(file), options);
    const daemon = await daemonWith();
    const over = await openHttp2(daemon, origin.url);

    const downloads = await times(200, (index) =>
      open(daemon, `${origin.url}/${index}`, { version: 2, over }),
    );
    await untilStalled(origin);
    expect(peakMb(daemon)).toBeLessThan(CAP_MB);
    const expected = await digestOf([file]);
    for (const index of [0, 1, 100, 199])
      expect(await digestOf(downloads[index].stream)).toBe(expected);
    expect(downloads.filter(({ stream }) => stream.rstCode)).toEqual([]);
  }, 120_000);

  test('while downloads that are not read come from an origin that sends them all and leaves', async () => {
    const file = Buffer.alloc(5 * MiB);
    const origin = await startOrigin('h2', ({ stream }, response) => {
      const { session } = stream;
      stream.on('close', () => session.destroy());
      response.end(file);
      session.close();
    });
    const daemon = await daemonWith();
    const over = await openHttp2(daemon, origin.url);

    for (let index = 0; index < 80; index++)
      await open(daemon, `${origin.url}/${index}`, { version: 2, over });
    await untilStalled(origin);
    expect(peakMb(daemon)).toBeLessThan(CAP_MB);
  }, 120_000);

  test.each(['the cache', 'a tape'])(
    'while %s takes one-byte chunks with 16 KB extensions',
    async (keeper) => {
      const body = Buffer.alloc(30_000, 'abcdefg');
      const origin = await startChunkOrigin(body, 16_000);
      const daemon = await daemonWith(keeper === 'the cache' ? CACHE : {});
      if (keeper === 'a tape') await daemon.client.recordTape('chunks');

      const response = await request(daemon, origin.url);
      expect(peakMb(daemon)).toBeLessThan(CAP_MB);
      expect(response.body.equals(body)).toBe(true);
    },
    120_000,
  );

  test('while one-byte chunks with 16 KB extensions are not read', async () => {
    const body = Buffer.alloc(30_000, 'abcdefg');
    const origin = await startChunkOrigin(body, 16_000);
    const daemon = await daemonWith();
    const over = await openHttp2(daemon, origin.url, {
      http2: { settings: { initialWindowSize: 0 } },
    });

    const { stream } = await open(daemon, origin.url, { version: 2, over });
    await untilStalled(origin);
    expect(peakMb(daemon)).toBeLessThan(CAP_MB);
    over.settings({ initialWindowSize: MiB });
    expect(await digestOf(stream)).toBe(await digestOf([body]));
  }, 120_000);

  test('while it caches 1,500 responses whose heads are mostly not stored', async () => {
    const head = `HTTP/1.1 200 OK\r\nCache-Control: public, max-age=3600\r\nContent-Length: 0\r\n`;
    const origin = await startRawOrigin((socket) =>
      socket.write(`${head}Alt-Svc: ${'x'.repeat(250 * KiB)}\r\n\r\n`),
    );
    const daemon = await daemonWith(CACHE);

    await times(4, async (client) => {
      for (let index = 0; index < 375; index++)
        await request(daemon, `${origin.url}/${client}/${index}`);
    });
    expect(peakMb(daemon)).toBeLessThan(CAP_MB);
  }, 120_000);
});
