import { describe, expect, test } from 'vitest';
import { resolveSettings } from '../../src/options/settings.js';
import { openTunnel, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { hop, startNetwork } from './network.js';

/** The site refuses the exits in `banned`. `exit()` makes a request, and gives the exit that answered. */
async function setUp(exits: string, fields = {}) {
  const banned = new Set();
  const origin = await startOrigin('h2', (_, response, { from }) => {
    response.writeHead(banned.has(from) ? 403 : 200).end(from);
  });
  const network = await startNetwork();
  const daemon = await startDaemon({ chain: { hops: [hop(network[exits], fields)] } });
  return {
    banned,
    origin,
    daemon,
    connect: () => openTunnel(daemon, origin.url),
    exit: async (options = {}) => (await request(daemon, origin.url, options)).text,
  };
}

/** `aab` is two requests by one exit, and a third by another. */
function patternOf(exits: string[]) {
  const distinct = [...new Set(exits)];
  return exits.map((exit) => 'abcdef'[distinct.indexOf(exit)]).join('');
}

const SESSION = { headers: { 'Shunpike-Session': 'a' } };

test.each([
  ['rotating', undefined, 'aabb'],
  ['rotating', 'request', 'abcd'],
  ['rotating', 'block', 'aaaa'],
  ['rotating', 'never', 'aaaa'],
  ['byLogin', undefined, 'aaaa'],
  ['byLogin', 'connection', 'aabb'],
  ['byLogin', 'request', 'abcd'],
  ['pool', undefined, 'aaaa'],
  ['pool', 'connection', 'aabb'],
  ['pool', 'request', 'abcd'],
])(
  'behind %s with rotate %s, two requests on each of two connections take %s',
  async (exits, rotate, expected) => {
    const { connect, exit } = await setUp(exits, { rotate });
    const [one, other] = [await connect(), await connect()];
    const seen = { unnamed: [], named: [] };
    for (const over of [one, one, other, other]) seen.unnamed.push(await exit({ over }));
    for (const over of [one, one, other, other]) seen.named.push(await exit({ over, ...SESSION }));
    expect([patternOf(seen.unnamed), patternOf(seen.named)]).toEqual([expected, 'aaaa']);
  },
);

test.each(['connection', 'request'])(
  'the tunnels of rotate %s close after their client',
  async (rotate) => {
    const { origin, exit } = await setUp('rotating', { rotate });
    await exit();
    await expect.poll(() => [origin.connections, origin.open.size]).toEqual([1, 0]);
  },
);

test("behind a {session} gateway, two sites' calls to one host each take their page's exit", async () => {
  const { origin, daemon } = await setUp('byLogin');
  const urlOn = (host) => `https://${host}:${origin.port}/`;
  const seen = [];
  for (const site of ['site.localhost', 'localhost']) {
    const page = { 'Sec-Fetch-Dest': 'document', 'Sec-Fetch-Site': 'none' };
    const call = {
      'Sec-Fetch-Dest': 'empty',
      'Sec-Fetch-Site': 'cross-site',
      Referer: urlOn(site),
    };
    seen.push((await request(daemon, urlOn(site), { headers: page })).text);
    seen.push((await request(daemon, urlOn('127.0.0.1'), { headers: call })).text);
  }
  expect(patternOf(seen)).toBe('aabb');
});

describe('after a ban', () => {
  test.each([
    ['byLogin', undefined, {}, 'aabb'],
    ['pool', undefined, {}, 'aabb'],
    ['rotating', 'block', {}, 'aabb'],
    ['byLogin', 'never', {}, 'aaaa'],
    ['pool', undefined, SESSION, 'aaaa'],
  ])('behind %s with rotate %s, %j takes %s', async (exits, rotate, options, expected) => {
    const { banned, exit } = await setUp(exits, { rotate });
    const seen = [await exit(options)];
    banned.add(seen[0]);
    for (let n = 0; n < 3; n++) seen.push(await exit(options));
    expect(patternOf(seen)).toBe(expected);
  });

  test('the visit keeps its exit, and the next visit has a new one', async () => {
    const { banned, exit } = await setUp('byLogin');
    const page = { headers: { 'Sec-Fetch-Dest': 'document' } };
    const seen = [await exit(page)];
    banned.add(seen[0]);
    const call = { headers: { 'Sec-Fetch-Dest': 'empty' } };
    for (const options of [page, call, page, call]) seen.push(await exit(options));
    expect(patternOf(seen)).toBe('aaabb');
  });

  test('a block that comes late from the old exit does not rotate the new one', async () => {
    const held = [];
    const slow = await startOrigin('h2', (_, response) => held.push(response));
    const { banned, daemon, exit } = await setUp('byLogin');
    const late = request(daemon, slow.url);
    await expect.poll(() => held.length).toBe(1);
    const seen = [slow.requests[0].from];
    banned.add(seen[0]);
    seen.push(await exit(), await exit());
    held[0].writeHead(403).end();
    await late;
    seen.push(await exit());
    expect(patternOf(seen)).toBe('aabb');
  });

  test('a pool does not go back to a banned member while it has others', async () => {
    const { banned, exit } = await setUp('pool');
    for (let n = 0; n < 4; n++) {
      banned.add(await exit());
      await exit();
    }
    expect(banned.size).toBe(4);
  });

  const cases = ['rotating', 'byLogin', 'pool'].flatMap((exits) => [
    [exits, {}],
    [exits, SESSION],
  ]);
  test.each(cases)(
    'with tries behind %s, no request of %j fails, and the new exit is kept',
    async (exits, options) => {
      const { banned, origin, connect, exit } = await setUp(exits, { tries: 2 });
      const over = await connect();
      const seen = [await exit({ over, ...options })];
      for (let ban = 0; ban < 3; ban++) {
        banned.add(seen.at(-1));
        seen.push(await exit({ over, ...options }), await exit({ over, ...options }));
      }
      expect([patternOf(seen), origin.requests.length]).toEqual(['abbccdd', 10]);
    },
  );
});

test('--rotate and --tries apply to every --upstream, and need one', async () => {
  const flags = { rotate: 'block', tries: '3', backoffOnConnectError: true };
  const { chain } = (await resolveSettings({ upstream: ['a.test:1', 'b.test:1'], ...flags }))
    .overrides;
  expect(chain).toMatchObject({
    backoffOnConnectError: true,
    hops: Array(2).fill({ rotate: 'block', tries: 3 }),
  });
  await expect(resolveSettings({ rotate: 'block' })).rejects.toThrow('--rotate needs --upstream');
});
