import { Readable } from 'node:stream';
import { describe, expect, test, vi } from 'vitest';
import { LIMITS } from '../../src/common/limits.js';
import { defer } from '../support/cleanup.js';
import { openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

const ROOM = 200_000;

/** The real limit would take hundreds of megabytes to reach. */
function startWithLittleRoom(rules = {}) {
  const limit = vi.spyOn(LIMITS, 'replayBytesInAll', 'get').mockReturnValue(ROOM);
  defer(() => limit.mockRestore());
  return startDaemon(rules);
}

describe('the memory for replaying bodies', () => {
  /** The site refuses the first hop, so an upload gets 200 only if it was replayed. */
  async function setUp() {
    const held = [];
    const origin = await startOrigin('plain', ({ url }, response, { from }) => {
      if (url === '/held') held.push(response);
      else response.writeHead(from === '127.0.0.1' ? 429 : 200).end();
    });
    const daemon = await startWithLittleRoom(chainOf([null, await startEndProxy()]));
    const upload = async (size: number, path = '/', over = undefined) => {
      const options = { method: 'POST', body: Buffer.alloc(size), over };
      return (await request(daemon, origin.url + path, options)).status;
    };
    return { origin, daemon, held, upload };
  }

  test('is given back after each request', async () => {
    const { upload } = await setUp();
    expect([await upload(ROOM), await upload(ROOM), await upload(ROOM)]).toEqual([200, 200, 200]);
  });

  test('is given back by a body that outgrew it, and only once', async () => {
    const { upload } = await setUp();
    const statuses = [await upload(ROOM + 1), await upload(ROOM), await upload(ROOM + 1)];
    expect(statuses).toEqual([429, 200, 429]);
  });

  test('is shared by the requests in flight', async () => {
    const { upload, held } = await setUp();
    const waiting = upload(ROOM, '/held');
    await expect.poll(() => held.length).toBe(1);
    expect(await upload(1)).toBe(429);
    held[0].end();
    await waiting;
    expect(await upload(1)).toBe(200);
  });

  test('is given back when the client leaves', async () => {
    const { origin, daemon, upload, held } = await setUp();
    const over = await openTunnel(daemon, origin.url);
    const waiting = upload(ROOM, '/held', over);
    await expect.poll(() => held.length).toBe(1);
    over.destroy();
    await expect(waiting).rejects.toThrow();
    await expect.poll(() => origin.open.size).toBe(0);
    expect(await upload(ROOM)).toBe(200);
  });
});

test('a body that was not kept is not sent again when a reused connection closes', async () => {
  const origin = await startOrigin('plain', ({ socket }, response) => {
    if (origin.requests.length === 2) socket.destroy();
    else response.end();
  });
  const daemon = await startWithLittleRoom();
  await request(daemon, origin.url);
  // With no stated length, an empty second copy would pass for the whole.
  const body = Readable.from([Buffer.alloc(ROOM + 1)]);
  const { status } = await request(daemon, origin.url, { method: 'PUT', body });
  expect([status, origin.requests.length]).toEqual([502, 2]);
});
