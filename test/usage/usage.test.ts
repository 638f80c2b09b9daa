import { once } from 'node:events';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { open, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { testPki } from '../support/pki.js';

const sized = ({ url }, response) => response.end(Buffer.alloc(Number(url.slice(1))));
const typed = (type: string) => ({ headers: { 'Resource-Type': type } });
const total = ({ bytesSent, bytesReceived }) => bytesSent + bytesReceived;

describe.each(['http', 'https', 'socks5'])('bytes through a %s end proxy', (kind) => {
  test('agree with what it counts, for every kind of traffic, on open connections too', async () => {
    const proxy = await startEndProxy(kind);
    const daemon = await startDaemon({
      // So that connections stay open once their clients have left.
      chain: { hops: [{ proxyUrl: proxy.url, rotate: 'never' }] },
      tunnel: [{ hosts: ['bank.site.localhost'] }],
    });
    const agrees = async () => {
      const [{ bytesSent, bytesReceived }, billed] = [
        (await daemon.client.stats()).routes['hop-1'],
        proxy.bytes(),
      ];
      return Math.max(
        Math.abs(bytesSent / billed.received - 1),
        Math.abs(bytesReceived / billed.sent - 1),
      );
    };

    const origins = await Promise.all(
      ['plain', 'tls', 'h2'].map((kind) => startOrigin(kind, sized)),
    );
    for (const { url } of origins) {
      await request(daemon, `${url}/10`);
      await expect.poll(agrees).toBeLessThan(0.01);
      await request(daemon, `${url}/300000`, { method: 'POST', body: Buffer.alloc(50_000) });
    }
    const [, secure] = origins;
    const bank = `https://bank.site.localhost:${secure.port}/200000`;
    await request(daemon, bank, {
      over: await openTunnel(daemon, bank, { ca: testPki().ca.cert }),
    });

    new WebSocketServer({ server: secure.server }).on('connection', (peer) =>
      peer.send(Buffer.alloc(200_000)),
    );
    const socket = await openTunnel(daemon, secure.url);
    await once(
      new WebSocket(secure.url, { createConnection: () => socket }).on('error', () => {}),
      'message',
    );
    await expect.poll(agrees).toBeLessThan(0.01);
  });

  test('include a refused CONNECT', async () => {
    const [proxy, origin] = [await startEndProxy(kind), await startOrigin()];
    origin.close();
    const daemon = await startDaemon(chainOf([proxy]));
    await request(daemon, origin.url);
    const { bytesSent, bytesReceived } = (await daemon.client.stats()).routes['hop-1'];
    expect(bytesSent).toBeGreaterThanOrEqual(proxy.bytes().received);
    expect(bytesReceived).toBeGreaterThan(0);
  });
});

test('savings are priced at the first paid hop that would have carried them', async () => {
  const origin = await startOrigin('tls', (incoming, response, { from }) => {
    if (incoming.url === '/60000' && from === '127.0.0.1') response.statusCode = 403;
    sized(incoming, response);
  });
  const proxyUrl = (await startEndProxy()).url;
  const daemon = await startDaemon({
    block: [{ resourceTypes: ['media'] }],
    passthrough: [{ resourceTypes: ['font'] }],
    chain: {
      hops: [
        { name: 'home', proxyUrl: null, onlyApplies: { resourceTypes: ['image'] } },
        { name: 'pages', proxyUrl, costPerGb: 100, onlyApplies: { resourceTypes: ['document'] } },
        { name: 'rest', proxyUrl, costPerGb: 6 },
      ],
    },
  });
  await request(daemon, `${origin.url}/1000000`, typed('font'));
  await request(daemon, `${origin.url}/60000`, typed('image'));
  await request(daemon, `${origin.url}/500000`, typed('document'));
  await request(daemon, `${origin.url}/9000000`, typed('media'));

  const stats = await daemon.client.stats();
  const { passthrough, pages, rest } = stats.routes;
  expect(stats).toMatchObject({ requests: 4, backoffs: 1, blocked: 1, failed: 0 });
  // The refused image saved nothing, though its handshake may have been counted before that was known.
  expect(stats.saved.bytes - total(passthrough)).toBeLessThan(5_000);
  expect(stats.saved.bytes).toBeGreaterThan(1_000_000);
  expect(stats.saved.cost).toBeCloseTo((stats.saved.bytes * 6) / 1e9, 9);
  expect(pages.cost).toBeCloseTo((total(pages) * 100) / 1e9, 9);
  expect(stats.hosts.localhost).toMatchObject({
    requests: 4,
    paidBytes: total(pages) + total(rest),
  });
  expect(stats.resourceTypes.document.paidBytes).toBe(total(pages));
  expect(stats.resourceTypes.media).toMatchObject({ requests: 1, bytes: 0, savedBytes: 0 });

  await daemon.client.resetStats();
  expect(await daemon.client.stats()).toMatchObject({ requests: 0, saved: { bytes: 0, cost: 0 } });
});

describe('a budget', () => {
  const budget = { gb: 0.001, per: 'day' };
  const warnings = ({ logs }) => logs.filter(({ level }) => level === 40);

  test('once spent, takes its hop out of the chain, with one warning', async () => {
    const origin = await startOrigin('tls', sized);
    const [cheap, dear] = [
      await startEndProxy(),
      await startEndProxy('http', { from: '127.0.0.3' }),
    ];
    const capped = { name: 'capped', proxyUrl: cheap.url, budget };
    const daemon = await startDaemon({ chain: { hops: [capped, { proxyUrl: dear.url }] } });
    for (let round = 0; round < 5; round++) await request(daemon, `${origin.url}/500000`);
    expect(origin.requests.map(({ from }) => from.at(-1)).join('')).toBe('22333');
    expect(await daemon.client.explain(origin.url)).toMatchObject({
      hops: ['hop-2'],
      overBudget: ['capped'],
    });

    await daemon.client.resetStats();
    await daemon.client.setChain({ hops: [capped] });
    const { status, text } = await request(daemon, origin.url);
    expect([status, text]).toEqual([502, expect.stringContaining('past its budget: capped')]);
    expect(warnings(daemon)).toMatchObject([{ hop: 'capped' }]);

    await daemon.client.setChain({ hops: [{ ...capped, budget: { ...budget, gb: 1 } }] });
    expect((await request(daemon, origin.url)).status).toBe(200);
  });

  test.each([
    ['tls', []],
    ['h2', []],
    ['tls', [{ hosts: ['localhost'] }]],
  ])('cuts a transfer that runs past it (%s, tunnel rules %j)', async (kind, tunnel) => {
    const origin = await startOrigin(kind, (_, response) => {
      const gigabyte = Array(10_000).fill(Buffer.alloc(100_000));
      Readable.from(gigabyte).pipe(response);
    });
    const proxy = await startEndProxy();
    const daemon = await startDaemon({
      tunnel,
      chain: { hops: [{ name: 'capped', proxyUrl: proxy.url, budget }] },
    });
    const over = await openTunnel(
      daemon,
      origin.url,
      tunnel.length > 0 ? { ca: testPki().ca.cert } : {},
    );
    const { stream } = await open(daemon, origin.url, { over });
    await expect(once(stream.resume(), 'end')).rejects.toThrow();
    expect(total((await daemon.client.stats()).routes.capped)).toBeLessThan(10_000_000);
    expect(warnings(daemon)).toHaveLength(1);
  });
});

describe('recent traffic', () => {
  test('names the type, the rule and each attempt, and also comes as events', async () => {
    const origin = await startOrigin();
    const daemon = await startDaemon();
    const rule = await daemon.client.addRule('passthrough', { resourceTypes: ['image'] });
    const events = await fetch(`${daemon.adminUrl}/api/events`);
    await request(daemon, `${origin.url}/a.png`, typed('image'));

    const [entry] = await daemon.client.traffic();
    expect(entry).toMatchObject({
      url: `${origin.url}/a.png`,
      resourceType: 'image',
      action: 'passthrough',
      rule: { id: rule.id },
      attempts: [{ route: 'passthrough', status: 200 }],
    });
    let text = '';
    for await (const chunk of events.body.pipeThrough(new TextDecoderStream())) {
      if ((text += chunk).endsWith('}\n\n')) break;
    }
    // An event comes at the head, before the bytes are known.
    const unknown = { bytes: undefined, paidBytes: undefined, cost: undefined };
    const atHead = { ...entry, ...unknown, attempts: [{ ...entry.attempts[0], ...unknown }] };
    expect(JSON.parse(/^data: (.*)/m.exec(text)[1])).toEqual(atHead);
    expect(daemon.logs.filter(({ msg }) => msg === 'request')).toMatchObject([
      { level: 20, status: 200 },
    ]);
  });

  test('keeps the last 1,000', async () => {
    const daemon = await startDaemon({ block: [{ regex: '.' }] });
    const over = await openTunnel(daemon, 'http://a.site.test');
    for (let n = 1; n <= 1_010; n++) await request(daemon, `http://a.site.test/${n}`, { over });
    const urls = (await daemon.client.traffic()).map(({ url }) => url);
    expect([urls.length, urls[0], urls.at(-1)]).toEqual([
      1_000,
      'http://a.site.test/1010',
      'http://a.site.test/11',
    ]);
  });
});

test("metrics keep a hop's name as text, and have no label for hosts", async () => {
  const origin = await startOrigin();
  const daemon = await startDaemon({ chain: { hops: [{ name: 'a"} 1\\', proxyUrl: null }] } });
  await request(daemon, origin.url);
  const metrics = await daemon.client.metrics();
  expect(metrics).toContain('shunpike_attempts_total{route="a\\"} 1\\\\"} 1\n');
  expect(metrics).not.toContain('localhost');
});
