// A fleet on a real Redis whose daemons are in this process, so that a test can move their clock.
import { expect } from 'vitest';
import { DATACENTER, hop, startNetwork } from '../blocking/network.js';
import { untilAll } from '../store/support/fleet.js';
import { startRedis } from '../store/support/redis.js';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { PAGE } from './support.js';

export const SIGNED_IN = { ...PAGE, Cookie: 'login=1' };

/** A gateway with an exit for each country and each value of `{session}`. */
export const gatewayChain = ({ byLogin }) => ({
  hops: [{ proxyUrl: byLogin.url.replace(':pw', '-{country}:pw'), vars: { country: 'us' } }],
});

export const cheapThenDear = ({ datacenter, residential }) => ({
  hops: [hop(datacenter, { name: 'cheap' }), hop(residential, { name: 'dear' })],
  // What one session finds out must not move another.
  learn: false,
});

export async function startLocalFleet(chainFor, starters = [startDaemon, startDaemon], flags = {}) {
  const [redis, network, site] = [await startRedis(), await startNetwork(), await startSite()];
  const caDir = tempDir();
  const join = (start = startDaemon) => start({}, { redis: redis.url, caDir, ...flags });
  const daemons = [];
  for (const start of starters) daemons.push(await join(start));
  await daemons[0].client.setChain(chainFor(network));
  await untilAll(daemons, async ({ client }) => (await client.health()).status, 'ok');

  /** Resolves to the address that the site saw. */
  const exitAt = async (daemon, name, { path = '/', headers = PAGE, ...options } = {}) =>
    (await request(daemon, site.url + path, { user: `${name}:x`, headers, ...options })).text;

  const exchange = () =>
    Promise.all([untilHeard(daemons[0], daemons[1]), untilHeard(daemons[1], daemons[0])]);

  /** Until no daemon writes these sessions any more. Two that disagree do so at every exchange. */
  async function untilQuiet(...names) {
    const stampOf = (name) => redis.command('ZSCORE', 'shunpike:v1:session-changes', name);
    const isQuiet = async () => {
      const before = await Promise.all(names.map(stampOf));
      await exchange();
      const after = await Promise.all(names.map(stampOf));
      return before.every((stamp, at) => stamp !== null && stamp === after[at]);
    };
    await expect.poll(isQuiet).toBe(true);
  }
  return { redis, network, site, daemons, join, exitAt, exchange, untilQuiet };
}

/** It answers with the address that it saw. `/strict` refuses the cheap hop, and a POST signs in. */
function startSite() {
  return startOrigin('h2', ({ method, url }, response, { from }) => {
    if (url === '/strict' && from === DATACENTER) response.statusCode = 429;
    else if (method === 'POST') response.setHeader('Set-Cookie', 'login=1');
    response.end(from);
  });
}

export const sessionAt = ({ client }, name) =>
  client.getSession(name).catch(({ status }) => ({ status }));

let markers = 0;

/** Resolves once `to` has all that `from` knew: a marker that is made now cannot overtake that. */
export async function untilHeard(from, to) {
  const { name } = await from.client.openSession({ name: `marker-${markers++}`, pinned: true });
  await expect.poll(async () => (await sessionAt(to, name)).pinned).toBe(true);
}
