import { execFile } from 'node:child_process';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { createGzip } from 'node:zlib';
import { tempDir } from '../lib/cleanup.js';
import { number } from '../lib/report.js';
import { under } from '../lib/targets.js';

const BIN = join(import.meta.dirname, '../../bin/shunpike.js');
const LINES = 1_000_000;
const BATCH = 1_000;
/** The kernel's high-water mark, in KiB, is gone from /proc once a process has ended. */
const PRINT_PEAK = `data:text/javascript,process.on('exit', () => console.error(process.resourceUsage().maxRSS))`;

const CRAWL = { hosts: 200, labels: 20, pageEvery: 5, refusedEvery: 50 };
const LOGS = {
  'a crawl': CRAWL,
  'a crawl, gzipped': { ...CRAWL, isGzipped: true },
  'all refused, each with its own host and label': {
    hosts: LINES,
    labels: LINES,
    pageEvery: 1,
    refusedEvery: 1,
  },
};

function lineOf(n, { hosts, labels, pageEvery, refusedEvery }) {
  const isPage = n % pageEvery === 0;
  const refused = n % refusedEvery === 0 || undefined;
  const status = refused ? 403 : 200;
  const bytes = 2_000 + ((n * 7_919) % 50_000);
  const cost = bytes * 8e-9;
  const host = `www.shop${((n / pageEvery) % hosts) | 0}.example`;
  const [route, proxy, exit] = ['residential', 'http://gate.example:7000', '48213377'];
  const sign = refused && 'status 403';
  const time = Date.UTC(2026, 0, 1) + 50 * n;
  const entry = {
    level: 30,
    time,
    version: 1,
    id: n + 1,
    at: new Date(time).toISOString(),
    method: 'GET',
    url: `https://${host}/catalogue/item-${n}${isPage ? '' : '/photo.jpg'}?ref=listing&page=${n % 40}`,
    resourceType: isPage ? 'document' : 'image',
    session: `worker-${n % 64}`,
    label: `job-${n % labels}`,
    client: '10.0.0.7',
    asset: !isPage || undefined,
    action: 'chain',
    start: 'visit',
    visit: host.slice(4),
    whyPaid: isPage ? undefined : 'the anonymous answer had Cache-Control: private',
    status,
    refused,
    ms: 412,
    attempts: [{ route, proxy, exit, status, sign, outcome: 'delivered', ms: 411, bytes, cost }],
    bytes,
    paidBytes: bytes,
    cost,
  };
  return `${JSON.stringify(entry)}\n`;
}

function* batchesOf(shape) {
  for (let first = 0; first < LINES; first += BATCH)
    yield Array.from({ length: BATCH }, (_, n) => lineOf(first + n, shape)).join('');
}

async function measure(file) {
  const startedAt = performance.now();
  const args = ['--import', PRINT_PEAK, BIN, 'report', file, '--json'];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { maxBuffer: 1e8 });
  const seconds = (performance.now() - startedAt) / 1_000;
  // Lines that were passed over would look very fast.
  if (JSON.parse(stdout).requests !== LINES) throw new Error('the report missed some lines');
  return { seconds, reportMb: (Number(stderr) * 1_024) / 1e6, rounds: [] };
}

export const report = {
  title: 'shunpike report on a million lines',
  async run() {
    const file = join(tempDir('report'), 'access.log');
    const results = {};
    for (const [id, shape] of Object.entries(LOGS)) {
      const packing = shape.isGzipped ? [createGzip()] : [];
      await pipeline(batchesOf(shape), ...packing, createWriteStream(file));
      results[id] = { id, ...(await measure(file)) };
    }
    return results;
  },
  table: (results) => [
    ['Log', 'Seconds', 'Peak MB'],
    ...Object.values(results).map(({ id, seconds, reportMb }) => [
      id,
      number(seconds, 1),
      number(reportMb),
    ]),
  ],
  targets: (results) =>
    Object.values(results).flatMap(({ id, seconds, reportMb }) => [
      under(`report, ${id}: time ÷ 20 s`, seconds / 20, 1),
      under(`report, ${id}: memory ÷ 200 MB`, reportMb / 200, 1),
    ]),
};
