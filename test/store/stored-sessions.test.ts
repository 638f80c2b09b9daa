// The fixture is what a 0.2.0 daemon wrote to Redis, and the logins that it sent for each session.
// A change that needs it edited breaks an upgrade.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { defer } from '../support/cleanup.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startRedis } from './support/redis.js';
import { startSampleNetwork } from './support/sample-network.js';

const { recordedAt, chain, hashes, sortedSets, open, reopened } = JSON.parse(
  readFileSync(join(import.meta.dirname, 'fixtures/v1/redis-sessions.json'), 'utf8'),
);

/** A daemon that opens the sample so many minutes after it was recorded. */
async function openSample(minutes: number) {
  const [redis, send] = [await startRedis(), await startSampleNetwork(chain)];
  for (const key in hashes) await redis.command('HSET', key, ...Object.entries(hashes[key]).flat());
  for (const key in sortedSets) {
    const scored = Object.entries(sortedSets[key]).flatMap(([name, score]) => [score, name]);
    await redis.command('ZADD', key, ...scored);
  }
  vi.setSystemTime(Date.parse(recordedAt) + minutes * 60_000);
  defer(() => vi.useRealTimers());
  const daemon = await startDaemon({ chain }, { redis: redis.url });
  return { daemon, send: (...args) => send(daemon, ...args) };
}

describeWith(['redis-server'], 'the sessions that 0.2.0 left in Redis', () => {
  test('keep their settings, and their visits go on with the same hop, member and login', async () => {
    const { daemon, send } = await openSample(1);
    for (const [name, { info, exit }] of Object.entries(open)) {
      const { vars, pinned, hop, proxy } = (await daemon.api('GET', `/api/sessions/${name}`)).json;
      expect({ vars, pinned, hop, proxy }, name).toEqual(info);
      expect(await send(name, 'call'), name).toEqual([exit]);
      expect(await send(name, 'next page'), name).toEqual([exit]);
    }
  });

  test('keep their exits once their visits have ended', async () => {
    const { send } = await openSample(31);
    for (const [name, { info, exit }] of Object.entries(open)) {
      // A new visit comes to the pool only after both tries of the gateway.
      const refusals = info.pinned || info.hop === 'gateway' ? 0 : 2;
      const attempts = await send(name, 'first page', refusals);
      expect(attempts.slice(refusals), name).toEqual([exit]);
    }
  });

  test('do not leave their pins when they are refused', async () => {
    const { send } = await openSample(1);
    for (const name of ['pinned-gateway', 'pinned-member'])
      expect(await send(name, 'next page', 1), name).toEqual([open[name].exit]);
  });

  test('stay closed, and a name that is used again has none of its old settings or exits', async () => {
    const { daemon, send } = await openSample(1);
    expect((await daemon.api('GET', '/api/sessions/closed')).status).toBe(404);
    expect(await send('closed', 'first page')).toEqual([reopened]);
  });
});
