import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { DATACENTER, hop, RESIDENTIAL, startNetwork, usualChain } from './network.js';

const PAGE = {
  'Sec-Fetch-Dest': 'document',
  'Sec-Fetch-Mode': 'navigate',
  'Sec-Fetch-Site': 'none',
};
const CALL = { 'Sec-Fetch-Dest': 'empty', 'Sec-Fetch-Site': 'same-origin', Cookie: 'id=1' };
const IMAGE = { 'Sec-Fetch-Dest': 'image', 'Sec-Fetch-Site': 'same-origin' };

/** The site refuses what `refuses(asked)` says to. `exitOf(path, headers)` gives the exit that answered. */
async function setUp(chainFor, refuses) {
  const site = await startOrigin('h2', async (_, response, asked) => {
    if (await refuses(asked)) return response.writeHead(403).end();
    response.writeHead(200, asked.url === '/' ? { 'Set-Cookie': 'id=1' } : {}).end(asked.from);
  });
  const daemon = await startDaemon({ chain: chainFor(await startNetwork()) });
  const exitOf = async (path, fields) => {
    const headers = fields === PAGE ? PAGE : { ...fields, Referer: `${site.url}/` };
    return (await request(daemon, site.url + path, { headers })).text;
  };
  return { site, exitOf };
}

test.each([
  ['hops', ({ pool }) => ({ hops: pool.map((proxy) => hop(proxy)) })],
  ['exits of a gateway', ({ byLogin }) => ({ hops: [hop(byLogin, { tries: 3 })] })],
])(
  'of calls that are refused together and get through on different %s, the first moves the visit',
  async (_, chainFor) => {
    let finishFirst;
    const firstExit = new Promise((resolve) => (finishFirst = resolve));
    const { site, exitOf } = await setUp(chainFor, async ({ url, from }) => {
      if (url === '/last') return from === (await firstExit) || from === site.requests[0].from;
      return url === '/first' && from === site.requests[0].from;
    });
    const page = await exitOf('/', PAGE);
    const last = exitOf('/last', CALL);
    await expect.poll(() => site.requests.length).toBe(2);
    const first = await exitOf('/first', CALL);
    finishFirst(first);

    expect(new Set([page, first, await last].filter(Boolean)).size).toBe(3);
    expect(await exitOf('/next', CALL)).toBe(first);
  },
);

test("an asset with Authorization and no cookie keeps to its visit's exit", async () => {
  const { exitOf } = await setUp(
    (network) => usualChain(network, { staticDirect: false }),
    ({ url, from }) => url === '/' && from === DATACENTER,
  );
  expect(await exitOf('/', PAGE)).toBe(RESIDENTIAL);
  expect(await exitOf('/a.png', IMAGE)).toBe(DATACENTER);
  expect(await exitOf('/b.png', { ...IMAGE, Authorization: 'Bearer a' })).toBe(RESIDENTIAL);
});
