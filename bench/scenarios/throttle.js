import { once } from 'node:events';
import http2 from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { Connection, openTls } from '../lib/connection.js';
import { cpuMs } from '../lib/proc.js';
import { number, resultsTable } from '../lib/report.js';
import { oneByOne } from '../lib/rounds.js';
import { median } from '../lib/stats.js';
import { atMost } from '../lib/targets.js';
import { HUGE, SMALL } from '../servers/content.js';

const [FEW, MANY] = [1_000, 10_000];
const STREAMS_PER_CONNECTION = 100;
const MAX_FILL_MS = 120_000;
const PACE = { requests: 200, workers: 10, perSecond: 20 };

const withRule = ({ peers }, rule) =>
  peers.includes('shunpike') ? [{ peer: 'shunpike', rules: { throttle: [rule] } }] : [];

async function openSession(proxy, site) {
  const socket = await openTls(proxy, site, 'h2');
  await once(socket, 'secureConnect');
  return http2.connect(`https://${site.host}:${site.port}`, { createConnection: () => socket });
}

async function getSmall(session) {
  const stream = session.request({ ':path': SMALL.path }).resume();
  const [[head]] = await Promise.all([once(stream, 'response'), once(stream, 'end')]);
  if (head[':status'] !== 200) throw new Error(`status ${head[':status']}, not 200`);
}

async function untilWaiting({ adminUrl }, count) {
  for (const deadline = Date.now() + MAX_FILL_MS; Date.now() < deadline; await sleep(50)) {
    const { throttles } = await (await fetch(`${adminUrl}/api/stats`)).json();
    if (throttles.waiting === count) return;
  }
  throw new Error(`${count} requests never waited at once`);
}

/** Queues `count` requests behind a download that nobody reads, and then lets them through. */
async function fillAndDrain(proxy, [holder, ...sessions], count) {
  const download = holder.request({ ':path': HUGE.path });
  await once(download, 'response');
  const all = Promise.all(
    Array.from({ length: count }, (_, n) =>
      getSmall(sessions[Math.floor(n / STREAMS_PER_CONNECTION)]),
    ),
  );
  await Promise.race([untilWaiting(proxy, count), all]);
  download.close(http2.constants.NGHTTP2_CANCEL);
  await all;
}

async function measureQueue(proxy, { origin, rounds }) {
  const sessions = [];
  for (let n = 0; n <= MANY / STREAMS_PER_CONNECTION; n++)
    sessions.push(await openSession(proxy, origin.http1));
  const cpuMsEach = async (count) => {
    const before = cpuMs(proxy.pid);
    for (let done = 0; done < MANY; done += count) await fillAndDrain(proxy, sessions, count);
    return (cpuMs(proxy.pid) - before) / MANY;
  };
  try {
    await cpuMsEach(FEW);
    const [few, many] = [[], []];
    for (let round = 0; round < rounds; round++) {
      few.push(await cpuMsEach(FEW));
      many.push(await cpuMsEach(MANY));
    }
    return { fewMs: median(few), manyMs: median(many) };
  } finally {
    for (const session of sessions) session.destroy();
  }
}

export const throttleQueue = {
  title: `${number(MANY)} requests that wait for concurrency: 1, all at once or ${number(FEW)} at a time`,
  run: (context) =>
    oneByOne(context, withRule(context, { concurrency: 1, maxWait: 600 }), (proxy) =>
      measureQueue(proxy, context),
    ),
  table: (results) =>
    resultsTable(results, {
      [`CPU ms each, of ${number(FEW)}`]: ({ fewMs }) => number(fewMs, 3),
      [`CPU ms each, of ${number(MANY)}`]: ({ manyMs }) => number(manyMs, 3),
    }),
  targets: ({ shunpike }) => [
    atMost('throttle-queue: CPU each, long queue ÷ short', shunpike?.manyMs / shunpike?.fewMs, 1.5),
  ],
};

async function measurePace(proxy, { origin }) {
  const { requests, workers } = PACE;
  const opening = Array.from({ length: workers }, () => Connection.open(proxy, origin.http1));
  const connections = await Promise.all(opening);
  const startedAt = performance.now();
  await Promise.all(
    connections.map(async (connection) => {
      for (let n = 0; n < requests / workers; n++) await connection.get(SMALL);
      connection.close();
    }),
  );
  return { seconds: (performance.now() - startedAt) / 1000 };
}

export const throttlePace = {
  title: `${PACE.requests} requests from ${PACE.workers} workers, at ${PACE.perSecond}/s`,
  run: (context) =>
    oneByOne(context, withRule(context, { rate: `${PACE.perSecond}/s` }), (proxy) =>
      measurePace(proxy, context),
    ),
  table: (results) => resultsTable(results, { Seconds: ({ seconds }) => number(seconds, 2) }),
  targets: ({ shunpike }) => [
    atMost(
      'throttle-pace: time ÷ what the rate requires',
      (shunpike?.seconds * PACE.perSecond) / (PACE.requests - 1),
      1.1,
    ),
  ],
};
