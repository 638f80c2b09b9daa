import { describe, expect, test, vi } from 'vitest';
import { defer } from '../support/cleanup.js';
import { openTunnel, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

const [HOME, CAPPED, SPARE] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];
const BUDGET_BYTES = 20_000;

/**
 * A hop with a small budget, and a spare one after it. `spend()` uses the budget up. The site leaves
 * the first request for /held to the test, and that request alone starts at a direct hop if
 * `startsDirect`.
 */
async function setUp({ per = 'day', startsDirect = false, intercept = undefined } = {}) {
  const held = [];
  const origin = await startOrigin('plain', ({ url }, response, { from }) => {
    if (url === '/held' && held.length === 0) held.push(response);
    else response.end(url === '/large' ? Buffer.alloc(BUDGET_BYTES) : from);
  });
  const capped = await startEndProxy('socks5', { from: CAPPED, intercept });
  const spare = await startEndProxy('socks5', { from: SPARE });
  const hops = [
    ...(startsDirect ? [{ proxyUrl: null, onlyApplies: { glob: '**/held' } }] : []),
    { name: 'capped', proxyUrl: capped.url, budget: { gb: BUDGET_BYTES / 1e9, per } },
    { name: 'spare', proxyUrl: spare.url },
  ];
  const daemon = await startDaemon({ chain: { hops } });
  const send = (path = '/', options = {}) => request(daemon, origin.url + path, options);
  return {
    daemon,
    origin,
    capped,
    held,
    send,
    spend: () => send('/large', { headers: { 'Shunpike-Session': 'spender' } }),
    routeOfHeld: () => origin.requests.filter(({ url }) => url === '/held').map(({ from }) => from),
  };
}

describe('when a budget runs out during a request', () => {
  test.each([
    ['a POST that was sent is not replayed', 'POST', 502, [CAPPED]],
    ['a GET moves on to the next hop', 'GET', 200, [CAPPED, SPARE]],
  ])('%s', async (_, method, status, route) => {
    const { held, send, spend, routeOfHeld } = await setUp();
    const sent = send('/held', { method });
    await expect.poll(() => held.length).toBe(1);
    await spend();
    expect([(await sent).status, routeOfHeld()]).toEqual([status, route]);
  });

  test('a GET on a reused connection is not retried on the spent hop', async () => {
    const { daemon, origin, held, send, spend, routeOfHeld } = await setUp();
    const over = await openTunnel(daemon, origin.url);
    await send('/', { over });
    const sent = send('/held', { over });
    await expect.poll(() => held.length).toBe(1);
    await spend();
    await sent;
    expect(routeOfHeld()).toEqual([CAPPED, SPARE]);
  });

  test('a POST that was still being dialled moves on, as the origin has not seen it', async () => {
    let dials = 0;
    const { send, spend } = await setUp({ intercept: () => ++dials === 1 });
    const sent = send('/', { method: 'POST', body: 'order' });
    await expect.poll(() => dials).toBe(1);
    await spend();
    expect((await sent).text).toBe(SPARE);
  });

  test('a backoff passes over the spent hop', async () => {
    const { held, send, spend, routeOfHeld } = await setUp({ startsDirect: true });
    const sent = send('/held');
    await expect.poll(() => held.length).toBe(1);
    await spend();
    held[0].writeHead(403).end();
    await sent;
    expect(routeOfHeld()).toEqual([HOME, SPARE]);
  });

  test('transfers on other hops are not cut', async () => {
    const { capped, held, send, spend } = await setUp({ startsDirect: true });
    const sent = send('/held');
    await expect.poll(() => held.length).toBe(1);
    await spend();
    await expect.poll(() => capped.open.size).toBe(0);
    held[0].end('whole');
    expect((await sent).text).toBe('whole');
  });
});

test('uploads count against a budget', async () => {
  const { send } = await setUp();
  await send('/', { method: 'POST', body: Buffer.alloc(BUDGET_BYTES) });
  expect((await send()).text).toBe(SPARE);
});

test.each([
  ['day', '2031-01-01T23:59:00Z', '2031-01-02T00:01:00Z'],
  ['month', '2031-01-31T23:59:00Z', '2031-02-01T00:01:00Z'],
])('a budget per %s stays spent until %s, and then reopens', async (per, before, after) => {
  // Only the calendar is set; timers run as ever.
  vi.setSystemTime('2031-01-01T00:01:00Z');
  defer(() => vi.useRealTimers());
  const { send, spend } = await setUp({ per });
  await spend();
  vi.setSystemTime(before);
  expect((await send()).text).toBe(SPARE);
  vi.setSystemTime(after);
  expect((await send()).text).toBe(CAPPED);
});
