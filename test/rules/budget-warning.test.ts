import { expect, test } from 'vitest';
import { startDaemon } from '../support/daemon.js';

const HOP = { proxyUrl: 'http://127.0.0.1:9' };
const budget = { gb: 1, per: 'day' };

test.each([
  [false, 'hop-1'],
  [true, 'hop-2'],
])('with staticDirect %s, a budget on the unnamed %s is warned of', async (staticDirect, name) => {
  const { api, client } = await startDaemon();
  const chain = { staticDirect, hops: [{ ...HOP, budget }] };
  const warning = `hops[0].budget: goes by the name ${name}`;
  expect(await client.setChain(chain)).toMatchObject({
    hops: [{ name }],
    warnings: [expect.stringContaining(warning)],
  });
  expect((await api('PUT', '/api/config', { chain })).json.warnings).toEqual([
    expect.stringContaining(`chain.${warning}`),
  ]);
});

test('a budget on an unnamed hop is warned of at the start', async () => {
  const { logs } = await startDaemon({ chain: { hops: [{ ...HOP, budget }] } });
  expect(logs.map(({ msg }) => msg)).toContainEqual(expect.stringContaining('hops[0].budget: '));
});

test('a named hop with a budget, or an unnamed one with none, brings no warning', async () => {
  const { client } = await startDaemon();
  const chain = await client.setChain({ hops: [{ ...HOP, name: 'paid', budget }, HOP] });
  expect(chain).not.toHaveProperty('warnings');
});
