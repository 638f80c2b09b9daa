import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { chainOf } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { healthOf, requestsOf, startFleet, untilAll } from './support/fleet.js';
import { startBalancer } from './support/haproxy.js';

const BLOCK = '/api/requests/block';
const SESSIONS = Array.from({ length: 12 }, (_, index) => `session${index}`);
const MAX_REQUESTS = 20_000;

/** Each session sends request after request, each on a new connection, until `stop`. */
function startLoad(balancer, url) {
  const answers = [];
  const cutOff = [];
  let isOn = true;
  const sessions = SESSIONS.map(async (session) => {
    while (isOn && answers.length + cutOff.length < MAX_REQUESTS) {
      await request(balancer, url, { user: `${session}:x` }).then(
        ({ status, text }) => answers.push({ session, status, text }),
        () => cutOff.push(session),
      );
      await sleep(50);
    }
  });
  const stop = () => {
    isOn = false;
    return Promise.all(sessions);
  };
  defer(stop);
  const carryOn = () => {
    const enough = answers.length + 100;
    return expect.poll(() => answers.length).toBeGreaterThan(enough);
  };
  return { answers, cutOff, carryOn, stop };
}

describeWith(['redis-server', 'haproxy'], 'three daemons behind HAProxy', () => {
  test('carry a load through the loss of a daemon and of Redis', { timeout: 180_000 }, async () => {
    const origin = await startOrigin('tls');
    const pool = await Promise.all(
      [2, 3, 4, 5].map((host) => startEndProxy('http', { from: `127.0.0.${host}` })),
    );
    const rules = chainOf([pool.map(({ url }) => url)]);
    const { redis, daemons, join } = await startFleet(3, rules);
    const balancer = await startBalancer(daemons);
    const [victim, ...survivors] = daemons;

    const first = startLoad(balancer, origin.url);
    const hosts = Array.from({ length: 30 }, (_, index) => `ads${index}.example`);
    const posted = await Promise.all(
      hosts.map((host, index) => daemons[index % 3].api('POST', BLOCK, { hosts: [host] })),
    );
    expect(posted.map(({ status }) => status)).toEqual(hosts.map(() => 201));
    await first.carryOn();
    await first.stop();
    expect(first.cutOff).toEqual([]);
    await untilAll(daemons, requestsOf, first.answers.length);
    const proxiesOf = async (daemon) => (await daemon.api('GET', '/api/proxies')).json.proxies;
    for (const daemon of daemons) {
      expect((await proxiesOf(daemon)).some(({ attempts }) => attempts > 0)).toBe(true);
    }

    // Only what is in flight on the killed daemon is cut off, and only its last counts are lost.
    const second = startLoad(balancer, origin.url);
    await second.carryOn();
    await victim.kill('SIGKILL');
    await second.carryOn();
    await second.stop();
    expect(second.cutOff.length).toBeLessThanOrEqual(SESSIONS.length);
    const counted = await agreedRequests(survivors);
    expect(counted).toBeGreaterThan(first.answers.length + 100);
    expect(counted).toBeLessThanOrEqual(
      first.answers.length + second.answers.length + second.cutOff.length,
    );

    // Losing Redis, with all that it held, costs neither a request nor a count.
    const third = startLoad(balancer, origin.url);
    await third.carryOn();
    await redis.kill();
    await untilAll(survivors, healthOf, 'degraded');
    await third.carryOn();
    await redis.start();
    const fleet = [...survivors, await join()];
    await third.carryOn();
    await third.stop();
    expect(third.cutOff).toEqual([]);
    await untilAll(fleet, requestsOf, counted + third.answers.length);
    await untilAll(fleet, async ({ api }) => (await api('GET', BLOCK)).json.rules.length, 30);

    const answers = [first, second, third].flatMap((load) => load.answers);
    expect(answers.filter(({ status }) => status !== 200)).toEqual([]);
    const pairings = new Set(answers.map(({ session, text }) => `${session} ${text}`));
    expect(pairings.size).toBe(SESSIONS.length);
    const exits = new Set(origin.requests.map(({ from }) => from));
    expect(exits.size).toBeGreaterThan(1);
    expect(exits).not.toContain('127.0.0.1');
  });
});

/** Daemons that each hold back counts of their own differ, from each other or from a moment ago. */
async function agreedRequests(daemons) {
  let counts = [];
  const distinctCounts = async () => {
    const before = await Promise.all(daemons.map(requestsOf));
    await sleep(2_000);
    counts = [...before, ...(await Promise.all(daemons.map(requestsOf)))];
    return new Set(counts).size;
  };
  await expect.poll(distinctCounts).toBe(1);
  return counts[0];
}
