import { describe, expect, test } from 'vitest';
import { STATIC_ASSETS } from '../../src/index.js';
import { openHttp2, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { byAddress, startOrigin } from '../support/origins.js';

const [HOME, PAID] = ['hello 127.0.0.1', 'hello 127.0.0.2'];

test('with no rules, requests go direct', async () => {
  expect((await request(await startDaemon(), (await startOrigin()).url)).text).toBe(HOME);
});

test('a block rule comes first, and dials nothing', async () => {
  const origin = await startOrigin();
  const daemon = await startDaemon({ block: [{ glob: '**/ad' }], passthrough: [{ regex: '.' }] });
  const { status, headers } = await request(daemon, `${origin.url}/ad`);
  expect([status, origin.connections]).toEqual([403, 0]);
  expect(headers['proxy-status']).toMatch(/error=http_request_denied/);
});

test("a passthrough rule's answer is final", async () => {
  const origin = await startOrigin('tls', byAddress({ '127.0.0.1': 403 }));
  const rules = { passthrough: [{ resourceTypes: 'Font' }], ...chainOf([await startEndProxy()]) };
  const headers = { 'Proxy-Resource-Type': 'font' };
  const response = await request(await startDaemon(rules), origin.url, { headers });
  expect([response.status, response.text]).toEqual([403, HOME]);
});

test('when no hop applies the answer is 502, and nothing goes direct', async () => {
  const origin = await startOrigin();
  const hop = { proxyUrl: (await startEndProxy()).url, onlyApplies: { hosts: ['other.test'] } };
  const response = await request(await startDaemon({ chain: { hops: [hop] } }), origin.url);
  expect([response.status, origin.connections]).toEqual([502, 0]);
  expect(response.text).toMatch(/no hop of the chain applies/);
});

test('hops that do not apply cost no attempt', async () => {
  const origin = await startOrigin();
  const hops = [
    { proxyUrl: null, onlyApplies: STATIC_ASSETS },
    { proxyUrl: (await startEndProxy()).url },
  ];
  const daemon = await startDaemon({ chain: { hops, maxBackoffs: 0 } });
  expect((await request(daemon, origin.url)).text).toBe(PAID);
});

describe.each([1, 2])('on one HTTP/%i connection', (version) => {
  async function setUp(rules) {
    const origin = await startOrigin('h2');
    const daemon = await startDaemon({ ...chainOf([await startEndProxy()]), ...rules });
    const over = await (version === 2 ? openHttp2 : openTunnel)(daemon, origin.url);
    const get = async (headers = {}, options = {}) =>
      (await request(daemon, origin.url, { version, over, headers, ...options })).text;
    return { origin, daemon, get };
  }

  test('a page, an image and a page each take their own route', async () => {
    const { get, origin } = await setUp({ passthrough: [{ resourceTypes: ['image'] }] });
    const answers = [];
    for (const type of ['document', 'image', 'document'])
      answers.push(await get({ 'sec-fetch-dest': type }));
    expect([answers, origin.connections]).toEqual([[PAID, HOME, PAID], 2]);
  });

  test('a change of rules applies to the very next request', async () => {
    const { get, daemon } = await setUp({});
    expect(await get()).toBe(PAID);
    const { id } = await daemon.client.addRule('passthrough', { hosts: ['localhost'] });
    expect(await get()).toBe(HOME);
    await daemon.client.removeRule('passthrough', id);
    expect(await get()).toBe(PAID);
  });

  test('rules see the host that is dialled, whatever the request claims', async () => {
    const { get, origin } = await setUp({ passthrough: [{ hosts: ['cdn.test'], regex: 'cdn' }] });
    expect(await get(version === 2 ? { ':authority': 'cdn.test' } : { Host: 'cdn.test' })).toBe(
      PAID,
    );
    expect(origin.requests[0].headers[':authority']).toBe('cdn.test');
  });
});

test('a request in flight keeps the rules that it started with', async () => {
  let refuse;
  const origin = await startOrigin('tls', (_, response, { from }) => {
    if (from === '127.0.0.1') refuse = () => response.writeHead(403).end();
    else response.end('by the old chain');
  });
  const daemon = await startDaemon(chainOf([null, await startEndProxy()]));
  const sent = request(daemon, origin.url);
  await expect.poll(() => refuse).toBeDefined();
  await daemon.client.setConfig({ block: [{ regex: '.' }] });
  refuse();
  expect((await sent).text).toBe('by the old chain');
});
