import { describe, expect, test } from 'vitest';
import { withBatch } from '../../src/store/usage-totals.js';
import { report, reportSites } from '../../src/usage/report.js';
import { planRollups } from '../../src/usage/rollup.js';
import { tempDir } from '../support/cleanup.js';
import { open, request } from '../support/clients.js';
import { startCli, startDaemon } from '../support/daemon.js';
import { letMinutesPass } from '../support/time.js';
import { PATIENT, startShop, sumOf, typed } from './support.js';

const ANN = { user: 'ann:x' };

describe('a label', () => {
  test('adds up its sessions, also bytes that are counted after they have closed', async () => {
    const { url, rules } = await startShop();
    const { client, ...daemon } = await startDaemon(rules);
    const labels = { ann: '__proto__', bob: '__proto__', eve: 'shop/eu', joe: undefined };
    for (const [name, label] of Object.entries(labels)) {
      await client.openSession({ name, label });
      await request(daemon, `${url}/?size=50000`, { user: `${name}:x` });
      await client.closeSession(name);
    }
    expect(await (await client.openSession('ann')).info()).toMatchObject({ label: null });
    await request(daemon, url, ANN);

    const rows = Object.entries((await client.stats()).labels);
    const brief = rows.map(([name, row]) => [name, row.requests, Math.floor(row.paidBytes / 5e4)]);
    expect(brief).toEqual([
      ['__proto__', 2, 2],
      ['shop/eu', 1, 1],
    ]);
    for (const [, { cost, paidBytes }] of rows) expect(cost * 1e9).toBeCloseTo(paidBytes);
  });

  test('can be changed, kept or cleared on an open session, whose connection is shared', async () => {
    const { url, rules } = await startShop();
    const { client, ...daemon } = await startDaemon(rules);
    for (const label of ['a', undefined, 'b', null]) {
      await client.openSession({ name: 'ann', label });
      await request(daemon, `${url}/?size=50000`, ANN);
    }
    const { a, b, ...others } = (await client.stats()).labels;
    expect([a.requests, b.requests, others]).toEqual([2, 1, {}]);
    expect([a, b].map(({ paidBytes }) => Math.round(paidBytes / 5e4))).toEqual([2, 1]);
  });

  test.each(['', 'x'.repeat(129), 7, '\ud800'])('is not %j', async (label) => {
    const { status, json } = await (await startDaemon()).api('POST', '/api/sessions', { label });
    expect([status, json.detail]).toEqual([400, expect.stringMatching(/^label: must be/)]);
  });
});

test('sites count what each hop did with requests that are no assets', async () => {
  const { url, at, rules, dear } = await startShop();
  const daemon = await startDaemon(rules);
  for (const path of ['/', '/strict', '/shut']) await request(daemon, url + path);
  await request(daemon, `${url}/a.png?size=500000`);
  await request(daemon, `${at('cdn')}/strict`, typed('script'));
  dear.close();
  await request(daemon, `${at('down')}/strict`);

  const sites = await daemon.client.sites();
  expect(sites).toMatchObject([
    {
      host: 'localhost',
      hops: [
        { name: 'cheap/eu', attempts: 3, delivered: 1, refused: 2, failed: 0 },
        { name: 'dear', attempts: 2, delivered: 1, refused: 1, failed: 0 },
      ],
    },
    { host: 'down.site.localhost', hops: [{ refused: 1 }, { attempts: 1, failed: 1, cost: 0 }] },
  ]);
  const pages = (await daemon.client.traffic(9, { host: 'localhost' })).filter((one) => !one.asset);
  expect(sumOf(sites[0].hops, 'cost') / sumOf(pages, 'cost')).toBeCloseTo(1);
  await daemon.client.resetStats();
  expect(await daemon.client.sites()).toEqual([]);
});

test('labels and sites survive a restart, and shunpike stats shows them as text', async () => {
  const { url, rules } = await startShop();
  const flags = { dataDir: tempDir() };
  const label = 'job\n\u001b[2J';
  const first = await startDaemon(rules, flags);
  await first.client.openSession({ name: 'ann', label });
  await request(first, `${url}/strict`, ANN);
  await first.close(0);

  const { client, adminUrl } = await startDaemon(rules, flags);
  expect((await client.stats()).labels[label].paidBytes).toBeGreaterThan(4_000);
  const { stdout } = await startCli(['stats', '--admin-port', new URL(adminUrl).port]).exited;
  expect(stdout).toMatch(/^job\?\?\[2J +1 /m);
  expect(stdout).toMatch(
    /^localhost +cheap\/eu +1 +0 +1 +0 +-\nlocalhost +dear +1 +1 +0 +0 +0\.0/m,
  );
});

test('the cheapest labels and sites are added up under (other), and nothing is lost', () => {
  const counters = new Map<string, number>();
  for (let n = 1; n <= 800; n++) {
    counters.set(`label/cost/job/${n}`, n).set(`label/requests/job/${n}`, 1);
    // With no price, attempts decide.
    counters.set(`site/attempts/${n}.test/cheap/eu`, n).set(`site/refused/${n}.test/dear`, 1);
  }
  const rollup = planRollups(counters, Date.now());
  const totals = withBatch({ since: '', counters }, { sequence: 1, add: new Map(), rollup });

  const { labels } = report(totals, []);
  expect(Object.keys(labels)).toHaveLength(501);
  expect(labels['(other)']).toMatchObject({ requests: 300, cost: (300 * 301) / 2 });
  const { sites } = reportSites(totals, ['cheap/eu', 'dear']);
  expect([sites.length, sites[0].host, sites.at(-1).host]).toEqual([501, '(other)', '301.test']);
  expect(sites[0].hops).toMatchObject([
    { name: 'cheap/eu', attempts: (300 * 301) / 2 },
    { name: 'dear', refused: 300 },
  ]);
  expect(planRollups(totals.counters, Date.now()).size).toBe(0);
});

describe('GET /api/traffic', () => {
  test('filters by host, status, refusal and time, before its limit', async () => {
    const { url, at, rules } = await startShop();
    const daemon = await startDaemon({ ...rules, block: [{ hosts: ['ads.site.localhost'] }] });
    await request(daemon, `${url}/shut`);
    letMinutesPass(10);
    for (const target of [at('ads'), `${at('b')}/strict`, url]) await request(daemon, target);
    const ids = async (filters, limit = undefined) =>
      (await daemon.client.traffic(limit, filters)).map(({ id }) => id);

    expect(await ids({ host: 'LocalHost.' })).toEqual([4, 1]);
    expect(await ids({ status: 200 })).toEqual([4, 3]);
    expect(await ids({ status: '4xx' })).toEqual([2, 1]);
    expect(await ids({ refused: true }, 1)).toEqual([1]);
    expect(await ids({ refused: false, status: 403 })).toEqual([2]);
    expect(await ids({ since: '5m' })).toEqual([4, 3, 2]);
    const { at: second } = (await daemon.client.traffic()).at(-2);
    const { json } = await daemon.api('GET', `/api/traffic?since=${second.replace('Z', '+00:00')}`);
    expect(json.requests).toHaveLength(3);
    for (const query of ['host=a/b', 'status=4', 'refused=maybe', 'since=5', 'since=2026-13-01']) {
      const { status, json } = await daemon.api('GET', `/api/traffic?${query}`);
      expect([status, json.detail.split(':')[0]]).toEqual([400, query.split('=')[0]]);
    }
  });

  test("marks a site's block off the chain too", async () => {
    const [{ url }, daemon] = [await startShop(), await startDaemon()];
    await request(daemon, `${url}/shut`);
    expect(await daemon.client.traffic()).toMatchObject([{ action: 'direct', refused: true }]);
  });

  test('has bytes only once a request has ended, with no access log', async () => {
    const { url, rules } = await startShop();
    const daemon = await startDaemon(rules);
    const { stream, hangUp } = await open(daemon, `${url}/drip?size=9000`);
    const bytes = async () => (await daemon.client.traffic())[0].paidBytes;
    expect(await bytes()).toBeUndefined();
    stream.on('error', () => {});
    hangUp();
    await expect.poll(async () => (await bytes()) ?? 0, PATIENT).toBeGreaterThan(9_000);
  });
});

test('an unknown parameter is ignored on any route, and named once without its value', async () => {
  const { api, logs } = await startDaemon();
  const { json } = await api('GET', '/api/traffic?limit=1&hots=secret');
  expect(json).toEqual({ requests: [], warnings: [expect.stringMatching(/"hots".*use .*host/)] });
  for (const path of ['stats?host=secret', 'stats?host=secret', 'proxies?limit=1'])
    expect((await api('GET', `/api/${path}`)).status).toBe(200);

  const warnings = logs.filter(({ level, msg }) => level === 40 && msg.includes('parameter'));
  expect(warnings.map(({ route }) => route)).toEqual(['/api/traffic', '/api/stats']);
  expect(warnings[1].msg).toMatch(/"host"/);
  expect(JSON.stringify(warnings)).not.toMatch(/secret/);
});
