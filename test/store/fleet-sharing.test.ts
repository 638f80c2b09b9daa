import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { chainOf } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { byAddress, startOrigin } from '../support/origins.js';
import { healthOf, requestsOf, startFleet, statsOf, untilAll } from './support/fleet.js';

async function startTwoExits() {
  return [await startEndProxy(), await startEndProxy('http', { from: '127.0.0.3' })];
}

describeWith(['redis-server'], 'daemons of a fleet', () => {
  test('spend one budget, which neither a reset nor an emptied Redis reopens', async () => {
    const origin = await startOrigin('plain', (_, response) => response.end(Buffer.alloc(40_000)));
    const [capped, spare] = await startTwoExits();
    const hops = [
      { name: 'capped', proxyUrl: capped.url, budget: { gb: 0.0001, per: 'month' } },
      { name: 'spare', proxyUrl: spare.url },
    ];
    const { redis, daemons, join } = await startFleet(3, { chain: { hops } });
    const isSpent = async (daemon) => (await statsOf(daemon)).routes.capped?.budget?.spent;

    // No daemon alone comes near the 100 KB.
    for (const daemon of daemons) await request(daemon, origin.url);
    await untilAll(daemons, isSpent, true);
    await untilAll(daemons, requestsOf, 3);
    expect((await daemons[0].api('DELETE', '/api/stats')).status).toBe(204);
    await untilAll(daemons, requestsOf, 0);

    await redis.restart();
    const fleet = [...daemons, await join()];
    await untilAll(fleet, healthOf, 'ok');
    await untilAll(fleet, isSpent, true);
    for (const daemon of fleet) await request(daemon, origin.url);
    const exits = origin.requests.map(({ from }) => from);
    expect(exits).toEqual([...Array(3).fill(capped.from), ...Array(4).fill(spare.from)]);
  });

  test('skip a hop that a host has refused to another of them', async () => {
    const [banned, welcome] = await startTwoExits();
    const refuse = byAddress({ [banned.from]: 429 });
    const origin = await startOrigin('plain', (request, response, noted) =>
      // Keeps the next probe far off, however slowly the test runs.
      refuse(request, response.setHeader('Retry-After', '600'), noted),
    );
    const { daemons, join } = await startFleet(2, chainOf([banned, welcome], { learn: true }));
    for (const path of ['/1', '/2', '/3']) await request(daemons[0], origin.url + path);
    expect(banned.asked).toHaveLength(1);

    const pupils = [daemons[1], await join()];
    await untilAll(
      pupils,
      async ({ api }) => (await api('GET', '/api/proxies')).json.learned.length,
      1,
    );
    for (const pupil of pupils) {
      expect((await request(pupil, origin.url)).text).toBe(`hello ${welcome.from}`);
    }
    expect(banned.asked).toHaveLength(1);
  });

  test('let only one of two edits with the same If-Match through', async () => {
    const { daemons } = await startFleet(2, {});
    const headers = {
      'If-Match': (await daemons[0].api('GET', '/api/config')).headers.get('etag'),
    };
    const edits = daemons.map(({ api }, index) =>
      api('PUT', '/api/config', { block: [{ hosts: [`ads${index}.example`] }] }, headers),
    );
    expect((await Promise.all(edits)).map(({ status }) => status).sort()).toEqual([200, 412]);
  });
});
