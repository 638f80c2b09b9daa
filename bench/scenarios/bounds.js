// Whether cost grows with the input and no faster: the same work in large pieces and in small ones.
import { COSTLY_FIELDS } from '../../test/bounds/inputs.js';
import { runDeferred } from '../../test/support/cleanup.js';
import { openHttp2, request } from '../../test/support/clients.js';
import { startOrigin, startRawOrigin } from '../../test/support/origins.js';
import { testCaFile } from '../../test/support/pki.js';
import { cpuMs } from '../lib/proc.js';
import { number, times } from '../lib/report.js';
import { oneByOne } from '../lib/rounds.js';
import { median } from '../lib/stats.js';
import { atMost } from '../lib/targets.js';
import { releasePeer } from '../peers/index.js';

const FACTOR = 10;
const SMALL_HEAD_BYTES = 20_000;
const STREAMS_PER_CONNECTION = 1_000;
/** Other clients' requests get a connection each after two seconds. */
const AS_BROWSER = { 'sec-fetch-dest': 'empty' };
const ROOMY = { http2: { maxHeaderListPairs: 100_000, maxSessionMemory: 1_000 } };

const clientOf = ({ port, caCert }) => ({ proxyUrl: `http://127.0.0.1:${port}`, caCert });
let requests = 0;

/** Over HTTP/2 if `over` is a session, and otherwise over a new HTTP/1.1 connection. */
async function get(proxy, url, over, status) {
  const options = { version: over ? 2 : 1, over, headers: AS_BROWSER };
  const response = await request(clientOf(proxy), `${url}/${requests++}`, options);
  if (response.status !== status) throw new Error(`${url} gave ${response.status}`);
}

/** The CPU time of `work(FACTOR)`, and of `work(1)` done as many times. */
async function compare({ pid }, { rounds }, work) {
  const timed = async (size) => {
    const before = cpuMs(pid);
    for (let done = 0; done < FACTOR; done += size) await work(size);
    return cpuMs(pid) - before;
  };
  const samples = [];
  for (let round = 0; round <= rounds; round++) samples.push([await timed(1), await timed(FACTOR)]);
  const counted = samples.slice(1);
  return {
    smallMs: median(counted.map(([small]) => small)),
    largeMs: median(counted.map(([, large]) => large)),
  };
}

/** The heads come from an end proxy, so that its `Proxy-Status` is read too. */
async function measureHeads(context, specs) {
  let fields = '';
  const endProxy = await startRawOrigin((socket, text) => {
    const head = text.startsWith('CONNECT') ? '405 No Tunnels\r\n' : `404 Not Found\r\n${fields}`;
    socket.write(`HTTP/1.1 ${head}Content-Length: 0\r\n\r\n`);
  });
  const rules = { cache: { mode: 'standard' }, chain: { hops: [{ proxyUrl: endProxy.url }] } };
  const url = 'http://site.localhost';
  const withRules = specs.map((spec) => ({ ...spec, rules }));
  return oneByOne(context, withRules, async (proxy) => {
    const over = await openHttp2(clientOf(proxy), url, ROOMY);
    const costs = {};
    for (const [name, make] of Object.entries(COSTLY_FIELDS)) {
      costs[`head: ${name}`] = await compare(proxy, context, (size) => {
        fields = `Cache-Control: public, max-age=60\r\n${make(size * SMALL_HEAD_BYTES)}`;
        // Node's HTTP/2 client takes no single field of more than 64 KiB.
        return get(proxy, url, name === 'many cookies' ? over : undefined, 404);
      });
    }
    return { costs };
  });
}

async function measureQueues(context, specs) {
  const origins = { 'HTTP/1.1': await startOrigin('tls'), 'HTTP/2': await startOrigin('h2') };
  const trusting = specs.map((spec) => ({ ...spec, origin: { caCert: testCaFile() } }));
  return oneByOne(context, trusting, async (proxy) => {
    const costs = {};
    for (const [version, { url }] of Object.entries(origins)) {
      const connections = await Promise.all(
        Array.from({ length: FACTOR }, () => openHttp2(clientOf(proxy), url, ROOMY)),
      );
      const fill = (over) =>
        Array.from({ length: STREAMS_PER_CONNECTION }, () => get(proxy, url, over, 200));
      costs[`streams queued for an ${version} site`] = await compare(proxy, context, (size) =>
        Promise.all(connections.slice(0, size).flatMap(fill)),
      );
    }
    return { costs };
  });
}

const ratioOf = ({ smallMs, largeMs }) => largeMs / smallMs;

export const bounds = {
  title: 'CPU for one large input and for ten small ones: heads of 200 KB, 10,000 streams at once',
  async run(context) {
    const specs = [{ peer: 'shunpike' }, ...releasePeer(context)];
    try {
      const results = await measureHeads(context, specs);
      const queues = await measureQueues(context, specs);
      for (const { id, costs } of Object.values(queues)) Object.assign(results[id].costs, costs);
      return results;
    } finally {
      await runDeferred();
    }
  },
  table: (results) => [
    ['Input', 'Proxy', 'Small, ms', 'Large, ms', 'Ratio'],
    ...Object.values(results).flatMap(({ id, costs }) =>
      Object.entries(costs).map(([name, cost]) => [
        name,
        id,
        number(cost.smallMs),
        number(cost.largeMs),
        times(ratioOf(cost)),
      ]),
    ),
  ],
  targets: ({ shunpike }) =>
    Object.entries(shunpike.costs).map(([name, cost]) =>
      atMost(`${name}: large ÷ small`, ratioOf(cost), 1.5),
    ),
};
