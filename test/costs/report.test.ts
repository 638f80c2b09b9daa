import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addRequest, noTotals, Ranking } from '../../src/costs/ranking.js';
import { Reporter } from '../../src/costs/report/reporter.js';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { BIN, startCli, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { writeTemp } from '../support/pki.js';
import { freePort, runProgram, startProgram } from '../support/programs.js';
import { run, runJson } from './support.js';

const PAID = { route: 'res', proxy: 'http://res.test:1', bytes: 1_000, cost: 0.5 };
const DELIVERED = { ...PAID, status: 200, outcome: 'delivered' };
const REFUSED = { ...PAID, status: 403, sign: 'status 403', outcome: 'delivered' };

function line(fields = {}) {
  const usual = { version: 1, at: '2026-03-02T10:00:00.000Z', method: 'GET', action: 'chain' };
  const amounts = { status: 200, bytes: 1_000, paidBytes: 1_000, cost: 0.5, attempts: [DELIVERED] };
  return `${JSON.stringify({ ...usual, url: 'https://shop.test/', ...amounts, ...fields })}\n`;
}

const refusal = (fields) => line({ status: 403, refused: true, attempts: [REFUSED], ...fields });
const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));

async function reportOn(chunks: (string | Buffer)[]) {
  const reporter = new Reporter({});
  await reporter.add('log', chunks.map((chunk) => Buffer.from(chunk)) as never);
  return reporter.result();
}

test("a daemon's log gives the figures that the daemon counted, and says why a page failed", async () => {
  const origin = await startOrigin('tls', ({ url }, response, { from }) => {
    response.statusCode = url.startsWith('/never') || from === '127.0.0.2' ? 403 : 200;
    response.end('x'.repeat(url === '/big.png' ? 90_000 : 2_000));
  });
  const [cheap, dear] = [await startEndProxy(), await startEndProxy('http', { from: '127.0.0.3' })];
  const hops = [
    { name: 'cheap', proxyUrl: cheap.url, costPerGb: 1 },
    { name: 'dear', proxyUrl: dear.url, costPerGb: 8 },
  ];
  const accessLog = join(tempDir(), 'access.log');
  const daemon = await startDaemon(
    { chain: { hops, visits: false }, block: [{ regex: '/ad$' }] },
    { accessLog },
  );
  await daemon.client.openSession({ name: 'a', label: 'job A' });
  for (const path of ['/1', '/2', '/big.png', '/ad'])
    await request(daemon, origin.url + path, { headers: { 'Shunpike-Session': 'a' } });
  await request(daemon, `${origin.url}/never?page=2`);
  await request(daemon, `https://127.0.0.1:${await freePort()}/down`);
  const [stats, { json }] = [
    await daemon.client.stats(),
    await daemon.api('GET', '/api/stats/sites'),
  ];
  await daemon.close();

  const report = await runJson('report', accessLog);
  expect(report).toMatchObject({ requests: 6, delivered: 2, refused: 1, failed: 1 });
  expect(report.paidBytes / stats.spent.bytes).toBeCloseTo(1, 1);
  const counts = ({ sites }) =>
    sites
      .flatMap(({ host, hops }) =>
        hops.map((hop) => [host, hop.name, hop.attempts, hop.delivered, hop.refused, hop.failed]),
      )
      .sort();
  expect(counts(report)).toEqual(counts(json));
  expect(counts(report)).toContainEqual(['localhost', 'dear', 3, 2, 1, 0]);
  expect(report.labels[0]).toMatchObject({ label: 'job A', requests: 4, delivered: 2 });
  expect(report.labels[0].cost / stats.labels['job A'].cost).toBeCloseTo(1, 1);
  expect(report.paths[0].path).toBe(`${origin.url}/big.png`);

  const { stdout } = await run('report', accessLog);
  expect(stdout).toMatch(/localhost +dear +3 +2 +1 +0 +66\.7%/);
  expect(stdout).toMatch(/502 +GET \S+\/down\n.*\/never\?page=2\n +cheap: status 403\n +dear: /s);
});

test('a delivered page bears the cost of refused attempts, and a relay is no page', async () => {
  const again = { ...REFUSED, outcome: 'tunnel-fallback' };
  const left = { ...PAID, error: 'the client left', outcome: 'failed' };
  const report = await reportOn([
    line(),
    refusal({}),
    line({ status: 307, attempts: [again] }),
    line({ status: 499, error: left.error, attempts: [left] }),
    line({ method: 'CONNECT', start: 'tunnel-fallback' }),
    line({ servedBy: 'cache', attempts: [], paidBytes: 0, cost: 0 }),
    line({
      url: 'https://shop.test/a.png?v=1',
      asset: true,
      resourceType: 'image',
      whyPaid: 'why',
    }),
    line({
      url: 'https://shop.test/a.png?v=2',
      asset: true,
      resourceType: 'image',
      whyPaid: 'why',
    }),
  ]);
  expect(report).toMatchObject({ requests: 8, delivered: 2, refused: 1, failed: 0, cost: 3.5 });
  expect(report.sites[0].hops).toMatchObject([
    { relayed: false, attempts: 4, delivered: 1, refused: 2, failed: 0, costPerDelivered: 2 },
    { relayed: true, attempts: 1, cost: 0.5, costPerDelivered: null },
  ]);
  const images = { resourceType: 'image', whyPaid: 'why', requests: 2, paidBytes: 2_000, cost: 1 };
  expect(report.paths[1]).toEqual({ path: 'https://shop.test/a.png', ...images });
  expect(report.reasons[1]).toEqual(images);
});

test('it reads plain, gzipped and UTF-16 files and standard input, in any order', async () => {
  const at = (day) => refusal({ at: `2026-03-0${day}T10:00:00.000Z`, url: `http://a.test/${day}` });
  const files = [
    writeTemp('access.log', `\uFEFF${at(4)}`.replace('\n', '\r\n')),
    writeTemp('access.log.2', Buffer.concat([gzipSync(at(1)), gzipSync(at(2))])),
    writeTemp('windows.log', Buffer.from(`\uFEFF${at(5)}`, 'utf16le')),
  ];
  const program = startProgram(process.execPath, [BIN, 'report', ...files, '-', '--json'], {
    stdio: 'pipe',
  });
  program.child.stdin.end(`shunpike-1  | ${at(3)}`);
  const { refusals, from } = JSON.parse((await program.exited).stdout);
  expect(refusals.map(({ url }) => url.at(-1)).join('')).toBe('54321');
  expect(from).toBe('2026-03-01T10:00:00.000Z');
});

test('--since and --host select, and the variable for the proxy does not', async () => {
  const now = new Date().toISOString();
  const log = writeTemp(
    'access.log',
    line({ at: '2020-01-01T00:00:00Z' }) +
      line({ at: now, url: 'https://shop.test.:8443/' }) +
      line({ at: now, url: 'http://[::1]/' }),
  );
  const selected = (...flags) => runJson('report', log, ...flags).then(({ requests }) => requests);
  expect(await selected('--host', 'Shop.test')).toBe(2);
  expect(await selected('--host', '::1', '--since', '2h')).toBe(1);
  const { stdout } = await startCli(['report', log, '--since', '2020-01-02'], {
    SHUNPIKE_HOST: '127.0.0.1',
  }).exited;
  expect(stdout).toContain('Requests  2\n');
});

test('other lines are passed over and counted, wherever chunks end', async () => {
  const text = Buffer.from(
    [
      line({ label: 'größe 日本' }),
      '\n  \r\n',
      '{"level":30,"version":"0.3.0","msg":"ready"}\n',
      '{"level":20,"url":"https://shop.test/","attempts":[],"msg":"request"}\n',
      'Shunpike is ready\n',
      ...[{ cost: '1' }, { bytes: -1 }, { attempts: [null] }, { at: 'x' }, { label: {} }].map(line),
      line().slice(0, 50),
    ].join(''),
  );
  await fc.assert(
    fc.asyncProperty(fc.uniqueArray(fc.integer({ min: 2, max: text.length })), async (cuts) => {
      const ends = [0, ...cuts.sort((a, b) => a - b)];
      const report = await reportOn(ends.map((start, n) => text.subarray(start, ends[n + 1])));
      expect(report.labels).toMatchObject([{ label: 'größe 日本', requests: 1 }]);
      expect(report.passedOver).toEqual({ blank: 2, other: 2, unreadable: 7 });
    }),
    { seed: 25, numRuns: 50 },
  );
});

test('a line too long for any string is passed over, and the next is read', async () => {
  const reporter = new Reporter({});
  const endless = Array(600).fill(Buffer.alloc(2 ** 20, '{'));
  await reporter.add('log', [...endless, Buffer.from(`\n${line()}`)] as never);
  expect(reporter.result()).toMatchObject({ requests: 1, passedOver: { unreadable: 1 } });
});

test('with too many names, totals stay exact and the tables say that they are not', async () => {
  const lines = many(12_000, (n) => line({ url: `https://h${n}.test/`, label: `job ${n}` }));
  const log = writeTemp('access.log', lines.join(''));
  const report = await reportOn(lines);
  expect(report).toMatchObject({ requests: 12_000, cost: 6_000 });
  expect(report.approximate).toEqual(['sites', 'labels', 'paths']);
  expect(Math.max(report.sites.length, report.labels.length)).toBeLessThanOrEqual(10_000);
  expect((await run('report', log)).stdout).toContain('Cost by label (approximate');
});

test('a ranking keeps a key that was costly once, and one that is cheap but comes often', () => {
  const ranking = new Ranking(100);
  const add = (name, paidBytes) =>
    addRequest(
      ranking.rowFor(name, () => ({ name, ...noTotals() })),
      { paidBytes, cost: 0 },
    );
  add('once', 5_000);
  for (let n = 0; n < 20_000; n++) {
    add(`page ${n}`, 1_000 + (n % 977));
    if (n > 1_000) add('often', 100);
  }
  const rows = ranking.rows();
  expect(rows.slice(0, 2)).toMatchObject([{ name: 'often' }, { name: 'once', paidBytes: 5_000 }]);
  expect(rows.length).toBeLessThanOrEqual(100);
});

test("users' text cannot command a terminal", async () => {
  const text = '\x1b[2J\x9b\u202e\r\nforged';
  const attempts = [{ ...REFUSED, route: text, sign: text }];
  const fields = {
    url: `https://a.test/${text}`,
    label: text,
    whyPaid: text,
    error: text,
    attempts,
  };
  const log = writeTemp('access.log', refusal(fields) + line({ label: '__proto__' }));
  const [shown, json] = [await run('report', log), await run('report', log, '--json')];
  expect(shown.stdout).toContain('?[2J????forged');
  expect(shown.stdout + json.stdout).not.toMatch(/[^\n -~]/);
  expect(JSON.parse(json.stdout).labels.map(({ label }) => label)).toEqual([text, '__proto__']);
});

test.skipIf(process.platform !== 'linux')('a terminal is shown the progress', async () => {
  const command = `"${process.execPath}" "${BIN}" report "${writeTemp('access.log', line())}"`;
  const { stdout } = await runProgram('script', ['-qec', command, '/dev/null']);
  expect(stdout).toMatch(/Read (\d+) B of \1 B\r.\[KPeriod/);
});

test('bad input is named', async () => {
  const dir = tempDir();
  const [newer, cut, csv] = ['newer.log', 'cut.gz', 'a.csv'].map((name) => join(dir, name));
  writeFileSync(newer, line({ version: 2 }));
  writeFileSync(cut, gzipSync(line()).subarray(0, 60));
  writeFileSync(csv, 'a,b\n');
  for (const [args, message] of [
    [[newer], 'newer.log: the log is of format 2; upgrade'],
    [[cut], 'cut.gz: its gzip data is damaged or cut short'],
    [[csv, join(dir, 'gone')], 'gone: no such file'],
    [[csv, '--since', 'yesterday'], '--since: must be a time'],
    [[csv, '--host', 'https://a.test/'], '--host: must be a host name'],
  ]) {
    const stderr = expect.stringContaining(message);
    expect(await run('report', ...args)).toEqual({ code: 2, stdout: '', stderr });
  }
  expect((await run('report', csv)).stdout).toContain("a.csv: no line is a request's");
});
