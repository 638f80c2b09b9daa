import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { freePort } from '../support/programs.js';

const poolOf = (length) => Array.from({ length }, (_, n) => `http://u${n}:hunter2@m${n}.test:80`);

test('a long pool is stored, shown masked, and keeps its passwords when it is sent back', async () => {
  const { client } = await startDaemon();
  const shown = await client.setChain({ hops: [{ proxyUrl: poolOf(5_000) }] });
  expect(shown.hops[0].proxyUrl.at(-1)).toBe('http://u4999:***@m4999.test:80');
  const { etag } = await client.getConfig();
  await client.setChain(shown);
  expect((await client.getConfig()).etag).toBe(etag);
  await expect(
    client.setChain({ hops: [{ proxyUrl: [...poolOf(5_000), 'no'] }] }),
  ).rejects.toMatchObject({
    status: 400,
    message: expect.stringMatching(/^hops\[0\].proxyUrl\[5000\]: is not an end proxy/),
  });
});

test('end proxies come whole with no query, and by pages with one', async () => {
  const hops = [
    { name: 'pool', proxyUrl: poolOf(5_000), onlyApplies: { resourceTypes: ['font'] } },
    { name: 'dead', proxyUrl: `127.0.0.1:${await freePort()}` },
  ];
  const daemon = await startDaemon({ chain: { hops } });
  await request(daemon, 'http://localhost:9/');
  const whole = await daemon.client.proxies();
  expect([Object.keys(whole), whole.proxies.length]).toEqual([['proxies', 'learned'], 5_001]);
  expect(await daemon.client.proxies({ offset: 10, limit: 2 })).toMatchObject({
    proxies: whole.proxies.slice(10, 12),
    matching: 5_001,
    states: { untried: 5_000 },
  });
  expect((await daemon.client.proxies({ limit: 1, order: 'worst' })).proxies).toMatchObject([
    { hop: 'dead' },
  ]);
  expect((await daemon.client.proxies({ search: 'M4999.' })).matching).toBe(1);
  expect((await daemon.client.proxies({ search: 'hunter2' })).matching).toBe(0);
  expect((await daemon.api('GET', '/api/proxies?limit=-1')).json.detail).toBe(
    'limit: must be a whole number',
  );
});

test('a stall of the event loop shows in /metrics', async () => {
  const { client } = await startDaemon();
  const longest = async () =>
    Number(/^shunpike_event_loop_delay_max_seconds (.+)/m.exec(await client.metrics())[1]);
  await expect.poll(longest).toBeGreaterThan(0);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
  await expect.poll(longest).toBeGreaterThan(0.5);
});
