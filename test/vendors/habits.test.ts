// What vendors' end proxies do that a textbook one does not.
import { connect, createServer } from 'node:net';
import { describe, expect, test } from 'vitest';
import { compileLoginVars, conflictOf } from '../../src/rules/login-vars.js';
import { openHttp2, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { byAddress, serve, startOrigin } from '../support/origins.js';
import { range, refusing } from './vendor.js';

const healthOf = async ({ client }) => (await client.proxies()).proxies[0];

describe('a shared HTTP/2 tunnel whose client gives up', () => {
  /** `muted` holds the connections to the end proxy that pass nothing on. */
  async function setUp() {
    const origin = await startOrigin(
      'h2',
      ({ url }, response) => url === '/slow' || response.end(),
    );
    const proxy = await startEndProxy();
    const muted = new Set();
    const relay = await serve(
      createServer((near) => {
        const far = connect(proxy.port, '127.0.0.1').on('error', () => {});
        far.pipe(near);
        near.on('data', (chunk) => muted.has(near) || far.write(chunk));
        near.on('close', () => far.destroy());
      }),
    );
    const hops = [{ proxyUrl: `127.0.0.1:${relay.port}`, rotate: 'never', spareConnections: 0 }];
    const daemon = await startDaemon({ chain: { hops } });
    await request(daemon, origin.url);
    const giveUp = async () => {
      const over = await openHttp2(daemon, origin.url);
      over.request({ ':path': '/slow' }).on('error', () => {});
      await expect.poll(async () => (await daemon.client.stats()).routes['hop-1'].attempts).toBe(2);
      over.destroy();
      await expect.poll(async () => (await daemon.client.traffic()).length).toBe(2);
    };
    return { origin, relay, muted, daemon, giveUp };
  }

  test('gets no further request if it has fallen silent', async () => {
    const { origin, relay, muted, daemon, giveUp } = await setUp();
    const [silent] = relay.open;
    muted.add(silent);
    await giveUp();
    expect((await request(daemon, origin.url)).status).toBe(200);
    // Had the request been put on it, only its closing would have set the request free.
    expect([relay.open.has(silent), relay.connections]).toEqual([true, 2]);
  });

  test('is kept if the site was only slow', async () => {
    const { origin, relay, daemon, giveUp } = await setUp();
    await giveUp();
    expect([(await request(daemon, origin.url)).status, relay.connections]).toEqual([200, 1]);
  });
});

describe('plain HTTP inside a CONNECT', () => {
  test.each([
    ['takes only CONNECT', false, 405, [true, true]],
    ['takes CONNECT only for TLS', true, 403, [true, false, false]],
  ])('passes an end proxy that %s', async (_, refusesTunnels, status, asked) => {
    const intercept = ({ isTunnel }, socket) =>
      isTunnel === refusesTunnels && Boolean(refusing(status)(socket));
    const [origin, proxy] = [
      await startOrigin('plain'),
      await startEndProxy('http', { intercept }),
    ];
    const daemon = await startDaemon(chainOf([proxy]));
    for (const body of ['one', 'two']) {
      const over = await openTunnel(daemon, origin.url);
      expect((await request(daemon, origin.url, { over, method: 'POST', body })).status).toBe(200);
    }
    expect(proxy.asked.map(({ isTunnel }) => isTunnel)).toEqual(asked);
  });
});

test.each([
  [402, 'Proxy-Status: v; received-status=402; error="No traffic, top up"', 'No traffic, top up'],
  [400, 'X-Webshare-Reason: bad_country', 'bad_country'],
])("a vendor's own %i on plain HTTP is a refusal", async (status, field, reason) => {
  const intercept = (_, socket) =>
    Boolean(socket.end(`HTTP/1.1 ${status} No\r\n${field}\r\nContent-Length: 0\r\n\r\n`));
  const [origin, proxy] = [await startOrigin('plain'), await startEndProxy('http', { intercept })];
  const daemon = await startDaemon(chainOf([proxy]));
  const why = expect.stringContaining(reason);
  expect(await request(daemon, origin.url)).toMatchObject({ status: 502, text: why });
  expect(await healthOf(daemon)).toMatchObject({ state: 'refusing', lastError: why });
});

test.each(['plain', 'tls'])(
  'an end proxy that never answers is never healthy (%s)',
  async (site) => {
    const origin = await startOrigin(site);
    const proxy = await startEndProxy('http', { intercept: () => true });
    const daemon = await startDaemon({ chain: { hops: [{ proxyUrl: proxy.url, timeout: 0.5 }] } });
    const answers = Promise.all(range(4).map(() => request(daemon, origin.url)));
    await expect.poll(() => proxy.asked.length).toBeGreaterThan(0);
    expect((await healthOf(daemon)).state).not.toBe('healthy');
    expect((await answers).map(({ status }) => status)).toEqual([504, 504, 504, 504]);
    expect(await healthOf(daemon)).toMatchObject({
      state: 'unreachable',
      failures: 4,
      lastError: expect.stringContaining('within 0.5 s'),
    });
  },
);

test.each([
  ['GET', 200],
  ['PUT', 428],
])('a 428 to a %s ends in %i', async (method, status) => {
  const origin = await startOrigin('plain', byAddress({ '127.0.0.2': 428 }));
  const proxies = [await startEndProxy(), await startEndProxy('http', { from: '127.0.0.3' })];
  const daemon = await startDaemon(chainOf(proxies));
  expect((await request(daemon, origin.url, { method })).status).toBe(status);
});

describe('vars', () => {
  test('reach the vendor as it spells them, with new digits for each change', async () => {
    const [origin, proxy] = [await startOrigin('plain'), await startEndProxy()];
    const login = { username: 'my_name-city-{city}-id-{session}', password: 'pw' };
    const hops = [{ proxyUrl: proxy.url, ...login, vars: { city: 'any' } }];
    const { client } = await startDaemon({ chain: { hops } });
    const cities = ['new+york', 'new.york', 'New York', 'los_angeles'];
    for (const city of cities) {
      const session = await client.openSession({ name: 'a', vars: { city } });
      await request(session, origin.url);
      // The next two come by a change, and the last by opening the name again.
      if (city === 'New York') await session.close();
    }
    const logins = proxy.asked.map(({ credentials }) => credentials.split(/-city-|-id-/));
    expect(logins.map(([, city]) => city)).toEqual(cities);
    expect(new Set(logins.map(([, , digits]) => digits)).size).toBe(4);
  });

  test.each([
    ['my_name-us-city_{city}', ''],
    ['my_name-{city}-rotate', ''],
    ['me__cr.us;city.{city}', ''],
    ['pw_country-us_city-{city}', '_'],
    ['pw_city-{city}_session-{session}', '_'],
    ['me-{zone}_{city}', '_'],
    ['me_{city}', '_'],
    ['me.city.{city}', '.'],
    ['key+city={city}', '+'],
  ])('in %s cannot hold %j', (username, refused) => {
    const login = compileLoginVars({ city: 'any' }, [{ username, password: '' }]);
    const conflicts = [...'_+. '].filter((mark) => conflictOf(login, { city: `a${mark}b` }));
    expect(conflicts.join('')).toBe(refused);
  });
});
