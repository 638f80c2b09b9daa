// Throttles in one daemon, over real sockets. Times are checked from below only.
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { CACHE_LIMITS } from '../../src/cache/limits.js';
import { connect, converse, open, openHttp2, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { byAddress } from '../support/origins.js';
import { crawl, queuesOf, startLimitedNginx, startSite, untilWaiting } from './support.js';

const ONE_AT_A_TIME = { throttle: [{ concurrency: 1 }] };
const PAGE = { 'Sec-Fetch-Dest': 'document', 'Sec-Fetch-Mode': 'navigate' };

const startProxies = (count) =>
  Promise.all(
    Array.from({ length: count }, (_, n) => startEndProxy('http', { from: `127.0.0.${n + 2}` })),
  );
const latestOf = async (daemon) => (await daemon.api('GET', '/api/traffic')).json.requests[0];
const spanOf = ({ requests }) => requests.at(-1).at - requests[0].at;

describeWith(['nginx'], 'a real nginx with limit_req', () => {
  test('refuses none of 200 requests from ten workers, and many once the rule is gone', async () => {
    // The burst forgives a busy machine's jitter, and not a rate that is too high.
    const nginx = await startLimitedNginx('55r/s', 'burst=4 nodelay');
    const chain = chainOf(await startProxies(4));
    const daemon = await startDaemon({ ...chain, throttle: [{ rate: '50/s' }] });
    expect(await crawl([daemon], nginx.url, 200)).toEqual({ 200: 200 });
    expect(await daemon.client.stats()).toMatchObject({ requests: 200, backoffs: 0 });

    await daemon.client.clearRules('throttle');
    await crawl([daemon], nginx.url, 100);
    expect((await daemon.client.stats()).backoffs).toBeGreaterThan(0);
  });
});

describe('a rate', () => {
  test('holds as the site sees it, although the first request pays for a dial', async () => {
    const site = await startSite(undefined, 'h2');
    const proxy = await startEndProxy();
    const [onConnect] = proxy.server.listeners('connect');
    proxy.server.removeAllListeners('connect');
    proxy.server.on('connect', (...args) => setTimeout(onConnect, 700, ...args));
    const daemon = await startDaemon({ ...chainOf([proxy]), throttle: [{ rate: '5/s' }] });
    const over = await openHttp2(daemon, site.url);
    await Promise.all([1, 2, 3, 4].map(() => request(daemon, site.url, { version: 2, over })));
    expect(spanOf(site)).toBeGreaterThan(400);
  });

  test('counts backoffs, and neither their times nor a timeout includes the wait', async () => {
    const site = await startSite(byAddress({ '127.0.0.2': 403 }));
    const hops = (await startProxies(2)).map(({ url }) => ({ proxyUrl: url, timeout: 1 }));
    const daemon = await startDaemon({ chain: { hops }, throttle: [{ rate: '40/min' }] });
    expect((await request(daemon, site.url)).text).toBe('hello 127.0.0.3');
    const { waitedMs, ms, attempts } = await latestOf(daemon);
    expect(waitedMs).toBeGreaterThan(1_000);
    expect(waitedMs + attempts[0].ms + attempts[1].ms).toBeLessThan(ms + 5);
    const metrics = (await daemon.api('GET', '/metrics')).text;
    expect(metrics).toContain(`shunpike_throttle_wait_seconds_total ${waitedMs / 1000}\n`);
  });

  test('does not count an answer from the cache', async () => {
    const site = await startSite((_, response) =>
      response.setHeader('Cache-Control', 'max-age=600').end('ok'),
    );
    const throttle = [{ rate: '1/h', maxWait: 0 }];
    const daemon = await startDaemon({ throttle, cache: { mode: 'standard' } });
    const statuses = [];
    for (const path of ['/a', '/a', '/b'])
      statuses.push((await request(daemon, site.url + path)).status);
    expect(statuses).toEqual([200, 200, 429]);
  });

  test.each([
    ['host', [200, 200, 429, 429]],
    ['site', [200, 429, 429, 429]],
    ['exit', [200, 200, 200, 429]],
  ])('per %s has its own queues', async (per, expected) => {
    const site = await startSite(undefined, 'plain');
    const gateway = (await startEndProxy()).url.replace('//', '//u-{session}:p@');
    const throttle = [{ rate: '1/h', maxWait: 0, per }];
    const daemon = await startDaemon({ ...chainOf([gateway]), throttle });
    const statuses = [];
    for (const [host, user] of [
      ['www', 'ann:'],
      ['api', 'ann:'],
      ['www', 'bob:'],
      ['www', 'ann:'],
    ]) {
      const url = `http://${host}.shop.test:${site.port}/`;
      statuses.push((await request(daemon, url, { user })).status);
    }
    expect(statuses).toEqual(expected);
  });

  test('per exit takes an end proxy with no {session} for one address', async () => {
    const site = await startSite();
    const throttle = [{ rate: '1/h', maxWait: 0, per: 'exit' }];
    const daemon = await startDaemon({ ...chainOf(await startProxies(1)), throttle });
    expect((await request(daemon, site.url, { user: 'ann:' })).status).toBe(200);
    expect((await request(daemon, site.url, { user: 'bob:' })).status).toBe(429);
    expect((await request(daemon, site.url)).status).toBe(429);
  });
});

describe('a concurrency', () => {
  test('holds to the end of the body; the others wait in order, with no connection', async () => {
    const site = await startSite();
    const daemon = await startDaemon(ONE_AT_A_TIME);
    const held = await open(daemon, `${site.url}/hold`);
    const [waiting, tunnels] = [[], []];
    for (const n of [0, 1, 2]) {
      tunnels.push(await openTunnel(daemon, site.url));
      waiting.push(request(daemon, `${site.url}/${n}`, { over: tunnels[n] }).catch(() => 'left'));
      await untilWaiting(daemon, n + 1);
    }
    const [{ id }] = await daemon.client.listRules('throttle');
    expect(await queuesOf(daemon)).toEqual([
      { rule: id, key: 'localhost', waiting: 3, inFlight: 1 },
    ]);
    expect((await daemon.api('GET', '/metrics')).text).toContain('shunpike_throttle_waiting 3\n');
    expect(site.connections).toBe(1);

    tunnels[1].destroy();
    await untilWaiting(daemon, 2);
    site.release();
    await Promise.all([buffer(held.stream), ...waiting]);
    expect(site.paths()).toEqual(['/hold', '/0', '/2']);
    expect(await queuesOf(daemon)).toEqual([]);
  });

  test('holds up no other host, and loses no upload', async () => {
    const site = await startSite();
    const daemon = await startDaemon(ONE_AT_A_TIME);
    const held = await open(daemon, `${site.url}/hold`);
    const body = 'x'.repeat(500_000);
    const upload = request(daemon, site.url, { method: 'POST', body });
    await untilWaiting(daemon, 1);
    expect((await request(daemon, `https://127.0.0.1:${site.port}`)).status).toBe(200);
    held.hangUp();
    await upload;
    expect(site.requests.at(-1).body.toString()).toBe(body);
  });

  test('does not keep the cache from collapsing requests, however long the first waits', async () => {
    const site = await startSite((_, response) =>
      response.setHeader('Cache-Control', 'max-age=600').end('ok'),
    );
    const throttle = [{ concurrency: 1 }];
    const daemon = await startDaemon({ throttle, cache: { mode: 'standard' } });
    const held = await open(daemon, `${site.url}/hold`);
    const waiting = [1, 2, 3].map(() => request(daemon, `${site.url}/app.js`));
    await untilWaiting(daemon, 1);
    await sleep(CACHE_LIMITS.lockTimeoutMs + 300);
    held.hangUp();
    await Promise.all(waiting);
    expect(site.paths()).toEqual(['/hold', '/app.js']);
  });

  test('gets its place back from a dial that fails, a timeout and a body that breaks', async () => {
    const site = await startSite((request, response) => {
      if (request.url === '/cut') response.write('half', () => request.socket.destroy());
      else if (request.url !== '/silent') response.end('ok');
    });
    const hops = [{ proxyUrl: null, timeout: 1 }];
    const daemon = await startDaemon({ ...ONE_AT_A_TIME, chain: { hops } });
    const closed = await startSite();
    closed.close();
    expect((await request(daemon, closed.url)).status).toBe(502);
    expect((await request(daemon, `${site.url}/silent`)).status).toBe(504);
    await expect(request(daemon, `${site.url}/cut`)).rejects.toThrow();
    expect(await queuesOf(daemon)).toEqual([]);
  });

  test('counts a WebSocket, an event stream and a relay only until their head', async () => {
    const site = await startSite((request, response) => {
      if (request.url !== '/events') return response.end('ok');
      response.setHeader('Content-Type', 'text/event-stream').write('data: 1\n\n');
    });
    new WebSocketServer({ server: site.server });
    const throttle = [{ concurrency: 1, per: 'site', maxWait: 0 }];
    const daemon = await startDaemon({ throttle });
    const upgrade = `GET / HTTP/1.1\r\nHost: localhost:${site.port}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa('0123456789abcdef')}\r\n\r\n`;
    expect(await converse(await openTunnel(daemon, site.url), upgrade, /\r\n\r\n/)).toMatch(/ 101/);
    expect((await open(daemon, `${site.url}/events`)).status).toBe(200);
    await daemon.client.addRule('tunnel', { hosts: ['localhost'] });
    for (let n = 0; n < 2; n++)
      expect((await connect(daemon, `localhost:${site.port}`)).status).toBe(200);

    await daemon.client.addRule('throttle', { rate: '1/h', maxWait: 0 });
    expect((await connect(daemon, `localhost:${site.port}`)).status).toBe(200);
    expect((await connect(daemon, `localhost:${site.port}`)).status).toBe(429);
  });
});

describe('a visit whose own exit refuses', () => {
  /** Its page came by the first hop, where `/api` gets a 403 with a body that does not end. */
  async function startVisit(limits) {
    const site = await startSite((request, response, { from }) => {
      if (request.url !== '/api' || from !== '127.0.0.2') return response.end(from);
      response.writeHead(403).write('no');
    });
    const throttle = [{ glob: '**/api', ...limits }];
    const daemon = await startDaemon({ ...chainOf(await startProxies(2)), throttle });
    await request(daemon, site.url, { user: 'ann:', headers: PAGE });
    const headers = { 'Sec-Fetch-Dest': 'empty', Referer: `${site.url}/` };
    const call = (path) => open(daemon, site.url + path, { user: 'ann:', headers });
    return { site, daemon, call };
  }

  test('does not wait for the place of the refusal that it keeps', async () => {
    const { daemon, call } = await startVisit({ concurrency: 1, maxWait: 0 });
    expect((await call('/api')).status).toBe(200);
    expect(await queuesOf(daemon)).toEqual([]);
  });

  test("gets the site's refusal if its backoff is throttled, and stays where it is", async () => {
    const { site, call } = await startVisit({ rate: '1/h', maxWait: 0 });
    expect((await call('/api')).status).toBe(403);
    expect((await call('/api')).status).toBe(429);
    await call('/other');
    expect(site.requests.map(({ from }) => from)).toEqual(Array(3).fill('127.0.0.2'));
  });
});

describe('our own 429', () => {
  test.each(['host', 'exit'])('says why, and is no block and no fault: per %s', async (per) => {
    const site = await startSite();
    const proxies = await startProxies(2);
    const chain = chainOf(proxies, { learn: true, backoffOnConnectError: true });
    const daemon = await startDaemon({
      ...chain,
      throttle: [{ rate: '1/min', maxWait: 0.05, per }],
    });
    await request(daemon, site.url);
    const { status, headers } = await request(daemon, site.url);
    expect(status).toBe(429);
    expect(Number(headers['retry-after'])).toSatisfy((seconds) => seconds > 30 && seconds <= 60);
    expect(headers['proxy-status']).toMatch(
      /^shunpike; error=http_request_denied; details="throttled by the rule \w+ for localhost.*maxWait"$/,
    );
    expect(proxies.map(({ asked }) => asked.length)).toEqual([1, 0]);
    expect((await daemon.client.stats()).backoffs).toBe(0);
    expect((await daemon.api('GET', '/api/proxies')).text).not.toContain('throttled');
    expect((await daemon.api('GET', '/metrics')).text).toContain('throttle_refused_total 1\n');
  });

  test("does not send a host's assets to a paid hop", async () => {
    const site = await startSite();
    const chain = chainOf(await startProxies(1), { staticDirect: true });
    const throttle = [{ rate: '1/h', maxWait: 0, per: 'exit' }];
    const daemon = await startDaemon({ ...chain, throttle });
    const headers = { 'Sec-Fetch-Dest': 'image' };
    for (let n = 0; n < 10; n++) await request(daemon, `${site.url}/${n}.png`, { headers });
    await daemon.client.clearRules('throttle');
    await request(daemon, `${site.url}/10.png`, { headers });
    expect(site.requests.map(({ from }) => from)).toEqual(['127.0.0.1', '127.0.0.1']);
  });
});

describe("a site's Retry-After", () => {
  const startAsking = () =>
    startSite((request, response) => {
      const [, status, value] = request.url.split('/');
      response.writeHead(Number(status) || 200, { 'Retry-After': decodeURI(value ?? '') }).end();
    });

  test.each([429, 503])('on a %i pauses the queue', async (status) => {
    const site = await startAsking();
    const daemon = await startDaemon({ throttle: [{ concurrency: 9 }] });
    await request(daemon, `${site.url}/${status}/1`);
    await request(daemon, site.url);
    expect(spanOf(site)).toBeGreaterThan(990);
  });

  test.each(['9'.repeat(400), 'Fri, 31 Dec 9999 23:59:59 GMT'])('is bounded', async (value) => {
    const site = await startAsking();
    const daemon = await startDaemon({ throttle: [{ concurrency: 9 }] });
    await request(daemon, `${site.url}/429/${encodeURI(value)}`);
    const [{ pausedUntil }] = await queuesOf(daemon);
    expect((Date.parse(pausedUntil) - Date.now()) / 60_000).toBeCloseTo(15, 0);
    expect((await request(daemon, site.url)).text).toContain('Retry-After has paused its queue');
  });

  test.each(['/429/-5', '/429/soon', '/429/', '/301/60'])('is ignored in %s', async (path) => {
    const site = await startAsking();
    const daemon = await startDaemon({ throttle: [{ concurrency: 9, maxWait: 0 }] });
    await request(daemon, site.url + path);
    expect((await request(daemon, site.url)).status).toBe(200);
  });
});

describe.each(['host', 'exit'])('during a wait per %s', (per) => {
  /** A POST of the session `ann` waits behind a download. */
  async function startWaiting(hop = {}) {
    const site = await startSite();
    const proxies = await startProxies(2);
    const [gateway, spare] = proxies.map(({ url }) => url.replace('//', '//u-{session}:p@'));
    const hops = [{ name: 'first', proxyUrl: gateway, ...hop }, { proxyUrl: spare }];
    const throttle = [{ hosts: 'localhost', concurrency: 1, per }];
    const daemon = await startDaemon({ chain: { hops }, throttle });
    const held = await open(daemon, `${site.url}/hold`, { user: 'ann:' });
    const post = { user: 'ann:', method: 'POST', body: 'order' };
    const waiting = request(daemon, `${site.url}/waiting`, post).catch((error) => error);
    await untilWaiting(daemon, 1);
    return { site, proxies, daemon, held, waiting };
  }

  test('the session rotates: the request takes the new exit', async () => {
    const { site, proxies, daemon, held, waiting } = await startWaiting();
    await daemon.api('POST', '/api/sessions/ann/rotate');
    held.hangUp();
    expect((await waiting).status).toBe(200);
    const [before, after] = proxies[0].asked.map(({ credentials }) => credentials);
    expect(after).not.toBe(before);
    expect(site.requests[1].body.toString()).toBe('order');
    expect(await queuesOf(daemon)).toEqual([]);
  });

  test('the session closes: nothing is sent, and it stays closed', async () => {
    const { site, daemon, waiting } = await startWaiting();
    await daemon.api('DELETE', '/api/sessions/ann');
    expect(await waiting).toBeInstanceOf(Error);
    await expect.poll(() => queuesOf(daemon)).toEqual([]);
    expect(site.paths()).toEqual(['/hold']);
    expect((await daemon.api('GET', '/api/sessions')).json.sessions).toEqual([]);
  });

  test('the budget runs out: the request takes the next hop', async () => {
    const { site, daemon, waiting } = await startWaiting({ budget: { gb: 0.0002, per: 'day' } });
    const spending = { method: 'POST', body: 'x'.repeat(1e6) };
    await request(daemon, `https://127.0.0.1:${site.port}/spend`, spending).catch(() => {});
    site.release();
    expect((await waiting).status).toBe(200);
    const sent = site.requests.filter(({ url }) => url === '/waiting');
    expect(sent.map(({ from }) => from)).toEqual(['127.0.0.3']);
  });

  test('the rules change: the new ones hold, and count what is in flight', async () => {
    const { site, daemon, waiting } = await startWaiting();
    const [old] = await daemon.client.listRules('throttle');
    const { id } = await daemon.client.addRule('throttle', { concurrency: 1, per });
    await daemon.client.removeRule('throttle', old.id);
    await sleep(50);
    expect(await queuesOf(daemon)).toMatchObject([{ rule: id, waiting: 1, inFlight: 1 }]);
    await daemon.client.clearRules('throttle');
    expect((await waiting).status).toBe(200);
    expect(site.paths()).toEqual(['/hold', '/waiting']);
  });

  test('the daemon stops: the request gets a 503, and the download ends whole', async () => {
    const { site, daemon, held, waiting } = await startWaiting();
    const closing = daemon.close();
    expect(await waiting).toMatchObject({ status: 503, text: expect.stringMatching(/stopping/) });
    site.release();
    await Promise.all([once(held.stream.resume(), 'end'), closing]);
    expect(site.paths()).toEqual(['/hold']);
  });
});
