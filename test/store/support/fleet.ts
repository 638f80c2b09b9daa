import { expect } from 'vitest';
import { tempDir } from '../../support/cleanup.js';
import { spawnDaemon } from '../../support/daemon.js';
import { startRedis } from './redis.js';

/** Real daemons on one Redis, with one CA, once all of them serve by these rules. */
export async function startFleet(size: number, rules) {
  const redis = await startRedis();
  const caDir = tempDir();
  const join = () => spawnDaemon(['--redis', redis.url, '--ca-dir', caDir]);
  const daemons = await Promise.all(Array.from({ length: size }, join));
  expect((await daemons[0].api('PUT', '/api/config', rules)).status).toBe(200);
  await untilAll(daemons, healthOf, 'ok');
  return { redis, daemons, join };
}

export async function untilAll(daemons, read, expected) {
  await expect.poll(() => Promise.all(daemons.map(read))).toEqual(daemons.map(() => expected));
}

export async function healthOf(daemon) {
  return (await daemon.api('GET', '/api/health')).json.status;
}

export async function statsOf(daemon) {
  return (await daemon.api('GET', '/api/stats')).json;
}

export async function requestsOf(daemon) {
  return (await statsOf(daemon)).requests;
}
