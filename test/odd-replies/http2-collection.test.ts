// Node aborts if it collects an HTTP/2 session while a stream still has part of a header block.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { spawnDaemon } from '../support/daemon.js';
import { startFrameOrigin, startStallingOrigin } from './http2-origin.js';

const PRELOAD = JSON.stringify(join(import.meta.dirname, 'collect-eagerly.cjs'));
const ROUNDS = 3;

/** Each round costs the daemon one session, which it must free and survive. */
async function expectToSurvive(round, args = []) {
  const daemon = await spawnDaemon(args, { NODE_OPTIONS: `--expose-gc --require ${PRELOAD}` });
  for (let count = 1; count <= ROUNDS; count++) {
    await round(daemon);
    await expect.poll(() => daemon.output.stderr).toBe('collected\n'.repeat(count));
  }
  expect((await daemon.api('GET', '/')).status).toBeLessThan(500);
}

test('the daemon survives collecting a session that a malformed head has ended', () =>
  expectToSurvive(async (daemon) => {
    const fields = [
      ['x-mark', 'a'],
      ['keep-alive', 'timeout=5'],
    ];
    const origin = await startFrameOrigin(() => ({ fields, body: 'ok' }));
    expect((await request(daemon, origin.url)).text).toBe('ok');
  }));

test.each([
  ['times out', () => {}],
  ['is reset', (socket) => sleep(500).then(() => socket.resetAndDestroy())],
])('the daemon survives collecting a session whose upload %s after half a head', (_how, end) =>
  expectToSurvive(
    async (daemon) => {
      const origin = await startStallingOrigin(end);
      const upload = request(daemon, origin.url, { method: 'POST', body: Buffer.alloc(30e6) });
      await upload.catch(() => {});
      origin.hangUp();
    },
    ['--response-timeout', '1'],
  ),
);
