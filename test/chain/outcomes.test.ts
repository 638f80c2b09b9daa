import { randomBytes } from 'node:crypto';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { openHttp2, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { byAddress, startOrigin } from '../support/origins.js';
import { freePort } from '../support/programs.js';

const [HOME, CHEAP, DEAR] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];

/** A chain of direct, a cheap end proxy and a dear one, in front of an origin. */
async function setUp(handle, settings = {}, { kind = 'tls', ...originOptions } = {}) {
  const origin = await startOrigin(kind, handle, originOptions);
  const proxies = [
    await startEndProxy('http', { from: CHEAP }),
    await startEndProxy('socks5', { from: DEAR }),
  ];
  const daemon = await startDaemon(chainOf([null, ...proxies], settings));
  const send = (options = {}) => request(daemon, origin.url, options);
  return { origin, daemon, proxies, send, route: () => origin.requests.map(({ from }) => from) };
}

describe('a status', () => {
  test.each([200, 302, 401, 404])('%i goes to the client', async (status) => {
    const { send, route } = await setUp(byAddress({ [HOME]: status }));
    expect([(await send()).status, route()]).toEqual([status, [HOME]]);
  });

  test.each([403, 407, 429, 451, 500, 503])('%i moves down the chain', async (status) => {
    const { send, route, daemon } = await setUp(byAddress({ [HOME]: status, [CHEAP]: status }));
    expect([(await send()).text, route()]).toEqual([`hello ${DEAR}`, [HOME, CHEAP, DEAR]]);
    expect((await daemon.client.traffic())[0].attempts).toMatchObject([
      { route: 'direct', status, outcome: 'backoff' },
      { route: 'hop-2', status, outcome: 'backoff' },
      { route: 'hop-3', status: 200, outcome: 'delivered' },
    ]);
  });

  test.each([
    [0, [HOME]],
    [1, [HOME, CHEAP]],
    [undefined, [HOME, CHEAP, DEAR]],
  ])(
    'from the last attempt goes to the client intact (maxBackoffs %s)',
    async (maxBackoffs, tried) => {
      const { send, route } = await setUp(byAddress({ [HOME]: 403, [CHEAP]: 403, [DEAR]: 403 }), {
        maxBackoffs,
      });
      const { status, text, headers } = await send();
      expect([status, text, route()]).toEqual([403, `hello ${tried.at(-1)}`, tried]);
      expect(headers['proxy-status']).toBeUndefined();
    },
  );

  test("is judged by the hop's own list, if it has one", async () => {
    const { send, route, daemon, proxies } = await setUp(byAddress({ [HOME]: 404, [CHEAP]: 404 }));
    const [cheap, dear] = proxies.map(({ url }) => ({ proxyUrl: url }));
    const hops = [{ proxyUrl: null }, { ...cheap, backoffStatuses: [429] }, dear];
    await daemon.client.setChain({ hops, backoffStatuses: ['4xx'] });
    expect([(await send()).status, route()]).toEqual([404, [HOME, CHEAP]]);
  });

  test.each(['tls', 'h2'])('that is refused has its body left undownloaded (%s)', async (kind) => {
    let isClosed = false;
    const handle = (_, response, { from }) => {
      if (from !== HOME) return response.end('ok');
      response.on('close', () => (isClosed = true));
      response.writeHead(403).write('a refusal that never ends');
    };
    const { send } = await setUp(handle, {}, { kind });
    expect((await send()).text).toBe('ok');
    await expect.poll(() => isClosed).toBe(true);
  });

  test('of an early hint does not decide', async () => {
    const { send, route } = await setUp((_, response, { from }) => {
      response.writeEarlyHints({ link: '</a>; rel=preload' });
      response.writeHead(from === HOME ? 429 : 200).end();
    });
    expect([(await send()).status, route()]).toEqual([200, [HOME, CHEAP]]);
  });

  test.each([
    ['POST', 503, {}, [HOME]],
    ['PATCH', 500, {}, [HOME]],
    ['POST', 429, {}, [HOME, CHEAP]],
    ['PUT', 503, {}, [HOME, CHEAP]],
    ['POST', 503, { backoffUnsafeMethods: true }, [HOME, CHEAP]],
  ])('for %s of %i with %j is tried on %j', async (method, status, settings, tried) => {
    const { send, route } = await setUp(byAddress({ [HOME]: status }), settings);
    await send({ method, body: 'order' });
    expect(route()).toEqual(tried);
  });
});

describe.each([1, 2])('the body of an HTTP/%i request', (version) => {
  test.each(['plain', 'tls', 'h2'])('is replayed byte for byte to a %s origin', async (kind) => {
    const { send, origin } = await setUp(byAddress({ [HOME]: 429, [CHEAP]: 429 }), {}, { kind });
    const body = randomBytes(24_000);
    await send({ version, method: 'POST', body, headers: { 'content-length': body.length } });
    const seen = origin.requests.map((one) => [
      one.headers['content-length'],
      one.body.equals(body),
    ]);
    expect(seen).toEqual(Array(3).fill(['24000', true]));
  });

  test('is replayed whole when the refusal comes mid-upload', async () => {
    const body = new PassThrough();
    const handle = (incoming, response, { from }) => {
      if (from === HOME) return response.writeHead(403).end();
      body.end(' and the rest');
      incoming.pipe(response);
    };
    const { send } = await setUp(handle, {}, { streaming: true });
    body.write('the start');
    expect((await send({ version, method: 'POST', body })).text).toBe('the start and the rest');
  });

  test.each([
    [8 * 2 ** 20, [HOME, CHEAP]],
    [8 * 2 ** 20 + 1, [HOME]],
  ])('of %i bytes is tried on %j', async (size, tried) => {
    const { send, route, origin } = await setUp(byAddress({ [HOME]: 429 }));
    await send({ version, method: 'POST', body: Readable.from([Buffer.alloc(size)]) });
    expect([route(), origin.requests.at(-1).body.length]).toEqual([tried, size]);
  });
});

describe('a failure', () => {
  test('to connect is a 502 with no backoff, unless the chain asks for one', async () => {
    const { daemon, proxies, send } = await setUp(byAddress({}));
    const chain = chainOf([`http://127.0.0.1:${await freePort()}`, proxies[0]]).chain;
    await daemon.client.setChain(chain);
    const failed = await send();
    expect([failed.status, proxies[0].connections]).toEqual([502, 0]);
    expect(failed.headers['proxy-status']).toMatch(/^shunpike; error=connection_refused/);
    await daemon.client.setChain({ ...chain, backoffOnConnectError: true });
    expect((await send()).text).toBe(`hello ${CHEAP}`);
  });

  test.each(['tls', 'h2'])('to answer in time is a 504 with no backoff (%s)', async (kind) => {
    const origin = await startOrigin(kind, () => {});
    const chain = chainOf([null, await startEndProxy()]);
    const response = await request(await startDaemon(chain, { responseTimeout: 0.3 }), origin.url);
    expect([response.status, origin.requests.length]).toEqual([504, 1]);
    await expect.poll(() => origin.open.size).toBe(0);
  });

  test.each([1, 2])(
    'of an HTTP/%i client to stay closes upstream, and ends the chain',
    async (version) => {
      const { origin, daemon, send, proxies } = await setUp(() => {}, {
        backoffOnConnectError: true,
      });
      const over = await (version === 2 ? openHttp2 : openTunnel)(daemon, origin.url);
      const sent = send({ version, over });
      await expect.poll(() => origin.requests.length).toBe(1);
      over.destroy();
      await expect(sent).rejects.toThrow();
      await expect.poll(() => origin.open.size).toBe(0);
      expect(proxies.map(({ connections }) => connections)).toEqual([0, 0]);
    },
  );
});
