// Throttles across real daemons on a real Redis.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { healthOf, startFleet, untilAll } from '../store/support/fleet.js';
import { open, request } from '../support/clients.js';
import { describeWith } from '../support/needs.js';
import { crawl, queuesOf, startLimitedNginx, startSite, untilWaiting } from './support.js';

async function startPair(rule) {
  const fleet = await startFleet(2, { throttle: [rule] });
  await untilCounted(fleet.redis);
  return fleet;
}

/** Each daemon learns of the other at its own next count. */
async function untilCounted(redis) {
  await expect.poll(() => redis.command('ZCARD', 'shunpike:v1:throttlers')).toBe(2);
  const leases = async () => {
    const range = ['ZRANGE', 'shunpike:v1:throttlers', '0', '-1', 'WITHSCORES'];
    return (await redis.command(...range)).filter((_, n) => n % 2).map(Number);
  };
  const latest = Math.max(...(await leases()));
  await expect.poll(async () => Math.min(...(await leases()))).toBeGreaterThan(latest);
}

describeWith(['redis-server', 'nginx'], 'two daemons', () => {
  test('keep to one rate, so that nginx refuses none of 200 requests', async () => {
    const nginx = await startLimitedNginx('55r/s', 'burst=4 nodelay');
    const { daemons, redis } = await startPair({ rate: '50/s' });
    expect(await crawl(daemons, nginx.url, 200)).toEqual({ 200: 200 });
    await expect.poll(() => redis.command('KEYS', 'shunpike:v1:throttle:*')).toEqual([]);
  });

  test('take turns at one place, oldest first, and share a pause', async () => {
    const site = await startSite((request, response) => {
      if (request.url === '/busy') response.writeHead(429, { 'Retry-After': '1' });
      setTimeout(() => response.end(), 20);
    });
    const { daemons } = await startPair({ concurrency: 1 });
    const [one, other] = daemons;
    const held = await open(one, `${site.url}/hold`);
    const waiting = [request(other, `${site.url}/older`)];
    await untilWaiting(other, 1);
    await sleep(100);
    waiting.push(...Array.from({ length: 20 }, () => request(one, `${site.url}/younger`)));
    await untilWaiting(one, 20);
    expect(site.paths()).toEqual(['/hold']);
    held.hangUp();
    await Promise.all(waiting);
    // It would be last if the daemon that frees a place could always take it again.
    expect(site.paths().indexOf('/older')).toBeLessThan(15);

    await request(one, `${site.url}/busy`);
    await request(other, site.url);
    expect(site.requests.at(-1).at - site.requests.at(-2).at).toBeGreaterThan(990);
  });

  test("keep a long download's place, also in an emptied Redis, until its daemon crashes", async () => {
    const site = await startSite();
    const { daemons, redis } = await startPair({ concurrency: 1 });
    const [one, other] = daemons;
    await open(one, `${site.url}/hold`);
    const [key] = await redis.command('KEYS', 'shunpike:v1:throttle:*');
    await redis.command('DEL', key);
    await expect.poll(() => redis.command('PTTL', key)).toBeGreaterThan(0);
    const waiting = request(other, site.url);
    await untilWaiting(other, 1);
    await sleep(300);
    expect(site.paths()).toEqual(['/hold']);
    await one.kill();
    expect((await waiting).status).toBe(200);
  });

  test('keep to half each while Redis is down, and use the whole again afterwards', async () => {
    const site = await startSite();
    const { daemons, redis } = await startPair({ concurrency: 4, rate: '20/s' });
    await redis.kill();
    await untilAll(daemons, healthOf, 'degraded');
    const [one] = daemons;
    await Promise.all(Array.from({ length: 9 }, () => request(one, site.url)));
    expect(site.requests.at(-1).at - site.requests[0].at).toBeGreaterThan(650);

    for (let n = 0; n < 5; n++) open(one, `${site.url}/hold`).catch(() => {});
    await expect.poll(() => queuesOf(one)).toMatchObject([{ inFlight: 2, waiting: 3 }]);
    await sleep(300);
    expect(await queuesOf(one)).toMatchObject([{ inFlight: 2 }]);
    await redis.start();
    await expect.poll(() => queuesOf(one)).toMatchObject([{ inFlight: 4, waiting: 1 }]);
  });
});
