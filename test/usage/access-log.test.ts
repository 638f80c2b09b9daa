import { once } from 'node:events';
import { chmodSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { basic, dialProxy, open, openHttp2, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { testPki } from '../support/pki.js';
import { startSquid } from '../support/real-proxies.js';
import { letMinutesPass } from '../support/time.js';
import {
  answer,
  linesIn,
  logPath,
  PATIENT,
  startShop,
  sumOf,
  typed,
  untilLines,
} from './support.js';

const TUNNEL = { tunnel: [{ hosts: ['127.0.0.1'] }] };

async function startLogging(rules = {}, flags = {}) {
  const path = logPath();
  return { path, daemon: await startDaemon(rules, { accessLog: path, ...flags }) };
}

/** Resolves to an open WebSocket that has been sent `size` bytes. */
async function openWebSocket(daemon, origin, size: number) {
  new WebSocketServer({ server: origin.server }).on('connection', (peer) =>
    peer.on('error', () => {}).send(Buffer.alloc(size)),
  );
  const socket = await openTunnel(daemon, origin.url);
  const webSocket = new WebSocket(`${origin.url}/ws`, { createConnection: () => socket });
  await once(
    webSocket.on('error', () => {}),
    'message',
  );
  return webSocket;
}

/** Resolves to an open relay that has carried `size` bytes. */
async function openRelay(daemon, origin, size: number) {
  const url = `https://127.0.0.1:${origin.port}/?size=${size}`;
  const over = await openTunnel(daemon, url, { ca: testPki().ca.cert });
  await request(daemon, url, { over });
  return over;
}

const billed = (proxy) => proxy.bytes().sent + proxy.bytes().received;

describe('a line', () => {
  test("is the request's traffic entry, with each attempt's bytes at its hop's price", async () => {
    const { url, rules, cheap, dear } = await startShop();
    const { daemon, path } = await startLogging(rules);
    await daemon.client.openSession({ name: 'ann', label: 'job a' });
    await request(daemon, `${url}/strict?size=3000`, { user: 'ann:x' });

    const [{ version, level, time, ...entry }] = await untilLines(path, 1);
    expect([version, level, typeof time]).toEqual([1, 30, 'number']);
    expect(await daemon.client.traffic()).toEqual([entry]);
    expect(entry).toMatchObject({ session: 'ann', label: 'job a', client: '127.0.0.1' });
    const [first, second] = entry.attempts;
    expect(first.bytes / billed(cheap)).toBeCloseTo(1, 1);
    expect(second.bytes / billed(dear)).toBeCloseTo(1, 1);
    expect([entry.bytes, entry.paidBytes]).toEqual(Array(2).fill(first.bytes + second.bytes));
    expect(entry.cost * 1e9).toBeCloseTo(first.bytes + 10 * second.bytes);
  });

  test('has the whole URL, and no field or credential', async () => {
    const [origin, proxy] = [await startOrigin('plain'), await startEndProxy()];
    const rules = chainOf([proxy.url.replace('//', '//vendor:secret-1@')]);
    const { daemon, path } = await startLogging(rules, { auth: 'ann:secret-2' });
    const url = `${origin.url}/?q=${'x'.repeat(5_000)}`;
    const headers = { Cookie: 'id=secret-3', Authorization: 'Bearer secret-4' };
    const user = 'ann:secret-2';
    const withLogin = origin.url.replace('//', '//ann:secret-5@');
    const socket = dialProxy(daemon);
    socket.write(
      `GET ${withLogin}/ HTTP/1.1\r\nHost: x\r\nProxy-Authorization: ${basic(user)}\r\n\r\n`,
    );
    expect(String((await once(socket, 'data'))[0])).toMatch(/^HTTP\/1.1 400/);
    await request(daemon, url, { headers, user });

    expect((await untilLines(path, 1))[0].url).toBe(url);
    expect(readFileSync(path, 'utf8')).not.toMatch(/secret/);
    expect((await daemon.client.traffic())[0].url).toHaveLength(2_049);
  });

  test.each(['tls', 'h2'])('has its own bytes on a shared %s connection', async (kind) => {
    const { url, rules } = await startShop(kind);
    const { daemon, path } = await startLogging(rules);
    const sizes = [10, 10, 200_000, 20_000];
    const over = await openTunnel(daemon, url);
    for (const size of sizes) await request(daemon, `${url}/?size=${size}`, { over });

    const lines = (await untilLines(path, 4)).sort((a, b) => a.id - b.id);
    const [first, ...extra] = lines.map(({ bytes }, index) => bytes - sizes[index]);
    // Only the first pays for CONNECT and the handshake.
    expect(first).toBeGreaterThan(2_000);
    for (const bytes of extra) expect(Math.abs(bytes)).toBeLessThan(1_500);
  });

  test('says what was direct, blocked, an asset, refused, cut or unreachable', async () => {
    const { url, at, rules } = await startShop();
    const { daemon, path } = await startLogging({
      chain: { ...rules.chain, staticDirect: true },
      block: [{ hosts: ['ads.site.localhost'] }],
    });
    await request(daemon, `${url}/app.wasm`, typed('fetch'));
    await request(daemon, `${at('ads')}/a.png`);
    await request(daemon, `${url}/shut`);
    await expect(request(daemon, `${url}/cut`)).rejects.toThrow();
    const closed = await startOrigin();
    closed.close();
    await request(daemon, closed.url);

    const lines = (await untilLines(path, 5)).sort((a, b) => a.id - b.id);
    const [direct, blocked, refused, cut, unreachable] = lines;
    expect(direct).toMatchObject({ asset: true, paidBytes: 0, cost: 0 });
    expect(direct.bytes).toBeGreaterThan(2_000);
    expect(blocked).toMatchObject({ asset: true, action: 'block', status: 403, bytes: 0 });
    expect(lines.filter((line) => line.refused)).toEqual([refused]);
    expect(cut).toMatchObject({ status: 200, error: expect.stringContaining('closed') });
    expect(unreachable.status).toBe(502);
    expect(unreachable.attempts[0].bytes).toBeGreaterThan(50);
  });
});

describe('a request ends', () => {
  test.each([1, 2])('when its HTTP/%i client leaves, before the head or after', async (version) => {
    const { origin, url, rules } = await startShop();
    const { daemon, path } = await startLogging(rules);
    const dripping = await open(daemon, `${url}/drip?size=9000`, { version });
    const over = await (version === 2 ? openHttp2 : openTunnel)(daemon, url);
    open(daemon, `${url}/silent`, { version, over }).catch(() => {});
    await expect.poll(() => origin.requests.length, PATIENT).toBe(2);
    over.destroy();
    expect(await untilLines(path, 1)).toMatchObject([{ status: 499 }]);
    expect((await daemon.client.traffic()).at(-1).bytes).toBeUndefined();

    dripping.stream.on('error', () => {});
    dripping.hangUp();
    const [, line] = await untilLines(path, 2);
    expect([line.status, line.error]).toEqual([200, undefined]);
    expect(line.paidBytes).toBeGreaterThan(9_000);
    const [{ hops }] = await daemon.client.sites();
    expect(hops).toMatchObject([{ attempts: 2, delivered: 1, failed: 0 }]);
  });

  test('when a shutdown cuts it', async () => {
    const { origin, url, rules, cheap } = await startShop();
    const { daemon, path } = await startLogging({ ...rules, ...TUNNEL });
    await openWebSocket(daemon, origin, 50_000);
    await openRelay(daemon, origin, 70_000);
    (await open(daemon, `${url}/drip`)).stream.on('error', () => {});
    open(daemon, `${url}/silent`).catch(() => {});
    await expect.poll(() => origin.requests.length, PATIENT).toBe(3);
    expect(linesIn(path)).toEqual([]);

    await daemon.close(0);
    const lines = linesIn(path);
    expect(lines.map(({ status }) => status).sort()).toEqual([101, 200, 200, 499]);
    expect(Math.abs(sumOf(lines, 'paidBytes') / billed(cheap) - 1)).toBeLessThan(0.02);
  });

  test('and only a reader of events that asks is told so', async () => {
    const { url, rules } = await startShop();
    const daemon = await startDaemon(rules);
    const read = async (query: string) => {
      const feed = { text: '' };
      const response = await fetch(`${daemon.adminUrl}/api/events${query}`);
      const write = (chunk) => void (feed.text += Buffer.from(chunk));
      response.body.pipeTo(new WritableStream({ write })).catch(() => {});
      return feed;
    };
    const [plain, withEnds] = [await read(''), await read('?ends=true')];
    await request(daemon, url);

    await expect
      .poll(() => withEnds.text, PATIENT)
      .toMatch(/\nevent: end\ndata: .*"paidBytes":\d{4}/);
    expect(plain.text.match(/^data: /gm)).toHaveLength(1);
  });

  test("the client's events can have the ends too", async () => {
    const { url, rules } = await startShop();
    const daemon = await startDaemon(rules);
    const stop = new AbortController();
    const paid = [];
    const reading = (async () => {
      for await (const entry of daemon.client.events({ ends: true, signal: stop.signal }))
        paid.push(entry.paidBytes > 0);
    })();
    await expect.poll(() => request(daemon, url).then(() => paid), PATIENT).toContain(true);
    stop.abort();
    await reading.catch(() => {});
  });
});

describe('the lines add up', () => {
  test('with bytes that come after a line has been written', async () => {
    const { origin, url, rules, cheap } = await startShop('h2');
    const session = once(origin.server, 'session');
    const { daemon, path } = await startLogging(rules);
    const over = await openTunnel(daemon, url);
    await request(daemon, url, { over });
    const [first] = await untilLines(path, 1);
    const [peer] = await session;
    for (let ping = 0; ping < 30; ping++) await new Promise((answered) => peer.ping(answered));
    await daemon.client.stats();
    await request(daemon, url, { over });

    const lines = await untilLines(path, 2);
    expect(billed(cheap) - first.paidBytes).toBeGreaterThan(2_000);
    expect(Math.abs(sumOf(lines, 'paidBytes') / billed(cheap) - 1)).toBeLessThan(0.02);
    expect((await daemon.client.traffic()).at(-1).bytes).toBe(first.bytes);
  });

  test('with spare connections, dials that serve nobody, and refusals that are dropped', async () => {
    const proxy = await startEndProxy('https');
    const { dear } = await startShop();
    const { daemon, path } = await startLogging(chainOf([proxy, dear]));
    const [h1, h2] = [await startOrigin('tls', answer), await startOrigin('h2', answer)];
    await Promise.all(Array.from({ length: 12 }, () => request(daemon, h1.url)));
    await request(daemon, `${h2.url}/strict?size=300000`);

    await untilLines(path, 13);
    const { spent } = await daemon.client.stats();
    expect(Math.abs(sumOf(linesIn(path), 'paidBytes') / spent.bytes - 1)).toBeLessThan(0.002);
  });
});

describeWith(['squid'], "Squid's own log", () => {
  test('agrees within 2%, on refused attempts, handshakes, WebSockets and relays', async () => {
    const squids = [];
    for (const from of ['127.0.0.2', '127.0.0.3']) {
      const file = logPath();
      chmodSync(dirname(file), 0o777);
      const logging = ['logformat sizes {"bytes":%st}', `access_log stdio:${file} sizes`];
      squids.push({ ...(await startSquid(from, { logging })), file });
    }
    const bySquid = () =>
      sumOf(
        squids.flatMap(({ file }) => linesIn(file)),
        'bytes',
      );
    const [plain, h1, h2] = await Promise.all(
      ['plain', 'tls', 'h2'].map((kind) => startOrigin(kind, answer)),
    );

    // Each kind has a daemon of its own, so that a large one hides no error in a small one.
    const kinds = {
      async refusals(daemon) {
        for (const { url } of [plain, h1, h2]) {
          await request(daemon, `${url}/strict?size=5000`);
          await request(daemon, `${url}/shut`, { method: 'PUT', body: Buffer.alloc(2_000) });
        }
      },
      async handshakes(daemon) {
        for (const user of 'abcdef')
          await request(daemon, `${h2.url}/?size=4000`, { user: `${user}:x` });
      },
      webSocket: async (daemon) => (await openWebSocket(daemon, h1, 40_000)).close(),
      relay: async (daemon) => (await openRelay(daemon, h1, 40_000)).end(),
    };
    for (const [kind, crawl] of Object.entries(kinds)) {
      const before = bySquid();
      const { daemon, path } = await startLogging({ ...chainOf(squids), ...TUNNEL });
      await crawl(daemon);
      // Squid logs a tunnel when it closes.
      await daemon.close(0);
      const error = () => Math.abs(sumOf(linesIn(path), 'paidBytes') / (bySquid() - before) - 1);
      await expect.poll(error, { ...PATIENT, message: kind }).toBeLessThan(0.02);
    }
  });
});

describe('with no access log', () => {
  const pagesIn = ({ logs }) => logs.filter(({ msg }) => msg.startsWith('a page'));

  test('a page that is refused or fails is logged once a minute for its host', async () => {
    const { url, at, rules } = await startShop();
    const daemon = await startDaemon({ ...rules, block: [{ hosts: ['ads.site.localhost'] }] });
    await request(daemon, `${url}/strict`, typed('document'));
    await request(daemon, at('ads'), typed('document'));
    for (const type of ['image', 'fetch']) await request(daemon, `${url}/shut`, typed(type));
    expect(pagesIn(daemon)).toEqual([]);

    await request(daemon, `${url}/shut?token=secret`, typed('document'));
    await request(daemon, `${url}/shut`, typed('document'));
    await request(daemon, `${at('other')}/cut?token=secret`).catch(() => {});
    letMinutesPass(1);
    await request(daemon, `${url}/shut`);
    expect(pagesIn(daemon)).toMatchObject([
      { level: 30, msg: 'a page was refused', url: `${url}/shut`, status: 403 },
      { level: 30, msg: 'a page failed', url: `${at('other')}/cut` },
      { level: 30, msg: 'a page was refused' },
    ]);
    expect(JSON.stringify(pagesIn(daemon))).not.toMatch(/secret/);
  });

  test("a tape's miss does not bring the query back", async () => {
    const daemon = await startDaemon();
    await daemon.client.recordTape('empty');
    await daemon.client.stopTape('empty');
    await daemon.client.replayTape('empty');
    await request(daemon, 'http://site.localhost/?token=secret', typed('document'));
    expect(pagesIn(daemon)).toHaveLength(1);
    expect(JSON.stringify(pagesIn(daemon))).not.toMatch(/secret/);
  });
});
