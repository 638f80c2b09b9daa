import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { peakRssMb } from '../../bench/lib/proc.js';
import { open, openHttp2, request } from '../support/clients.js';
import { spawnDaemon, startDaemon } from '../support/daemon.js';
import { serve, startOrigin } from '../support/origins.js';
import { testPki } from '../support/pki.js';
import { requires } from '../support/requirements.js';

const content = randomBytes(4_000_000);
const ROOMY = { maxSessionMemory: 1_000, settings: { initialWindowSize: 8_000_000 } };

const answer = (_, response, { method, body }) =>
  response.end(method === 'GET' || body.equals(content) ? content : 'a wrong upload');

/** Six clients upload while six download. Resolves to how many of 36 answers were right. */
async function crossTraffic(daemon, url, options) {
  let right = 0;
  const clients = Array.from({ length: 12 }, async (_, client) => {
    const upload = client % 2 === 1 && { method: 'POST', body: content };
    for (let round = 0; round < 3; round++) {
      const { body } = await request(daemon, url, { ...options, ...upload });
      if (body.equals(content)) right++;
    }
  });
  await Promise.all(clients);
  return right;
}

// With windows past what the kernel buffers, a Node peer stops reading until its own write is taken.
test('uploads beside downloads finish with an HTTP/2 origin that has large windows', async () => {
  const origin = await startOrigin('h2', answer, ROOMY);
  origin.server.on('session', (session) => session.setLocalWindowSize(32_000_000));
  expect(await crossTraffic(await startDaemon(), origin.url)).toBe(36);
});

test('uploads beside downloads finish with an HTTP/2 client that has large windows', async () => {
  const [origin, daemon] = [await startOrigin('tls', answer), await startDaemon()];
  const over = await openHttp2(daemon, origin.url, { http2: ROOMY });
  over.setLocalWindowSize(32_000_000);
  expect(await crossTraffic(daemon, origin.url, { version: 2, over })).toBe(36);
});

function frame(type: number, flags: number, stream: number, payload: number[]) {
  return Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, stream, ...payload]);
}

test('an origin that reads nothing and sends tiny frames without end is held back', async () => {
  requires('/proc/self/status');
  const [DATA, HEADERS, SETTINGS, WINDOW_UPDATE] = [0, 1, 4, 8];
  const gibibyte = [0x40, 0, 0, 0];
  const opening = Buffer.concat([
    frame(SETTINGS, 0, 0, [0, 4, ...gibibyte]),
    frame(WINDOW_UPDATE, 0, 0, gibibyte),
    frame(HEADERS, 4, 1, [0x88]),
  ]);
  const flood = Buffer.concat(Array(5_000).fill(frame(DATA, 0, 1, [0])));
  const options = { ...testPki().server, ALPNProtocols: ['h2'] };
  let floodsSent = 0;
  const server = tls.createServer(options, (socket) => {
    const sendFlood = (error) => {
      if (error) return;
      floodsSent++;
      socket.write(flood, sendFlood);
    };
    socket.on('error', () => {});
    setTimeout(() => socket.write(opening), 200);
    setTimeout(sendFlood, 1_000);
  });
  const origin = await serve(server);
  const daemon = await spawnDaemon();
  const upload = { method: 'POST', body: Buffer.alloc(32_000_000) };
  await open(daemon, `https://localhost:${origin.port}`, upload);

  let floodsBefore;
  do {
    floodsBefore = floodsSent;
    await sleep(1_500);
  } while (floodsSent === 0 || floodsSent > floodsBefore);
  expect(peakRssMb(daemon.child.pid)).toSatisfy((megabytes) => megabytes > 0 && megabytes < 512);
});
