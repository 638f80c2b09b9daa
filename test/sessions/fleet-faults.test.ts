import { expect, test } from 'vitest';
import { DATACENTER, RESIDENTIAL } from '../blocking/network.js';
import { untilAll } from '../store/support/fleet.js';
import { openTunnel, request } from '../support/clients.js';
import { describeWith } from '../support/needs.js';
import { letMinutesPass } from '../support/time.js';
import {
  cheapThenDear,
  gatewayChain,
  sessionAt,
  SIGNED_IN,
  startLocalFleet,
  untilHeard,
} from './local-fleet.js';
import { portOf } from './support.js';

const SETTINGS = { vars: { country: 'de' }, pinned: true };

describeWith(['redis-server'], 'a session in a fleet', () => {
  test.each([
    ['its port', (daemon, session, url) => openTunnel(portOf(daemon, session), url)],
    ['its username', (daemon, _, url) => openTunnel(daemon, url, { user: 'a:x' })],
  ])('is closed everywhere, while another daemon serves it by %s', async (_, open) => {
    const { network, site, daemons } = await startLocalFleet(gatewayChain);
    const [here, there] = daemons;
    const session = await there.client.openSession({ name: 'a', ...SETTINGS });
    const over = await open(there, session, site.url);
    const ask = () => request(there, site.url, { over });
    await ask();
    await untilHeard(there, here);

    await here.client.closeSession('a');
    const askUntilCut = async () => {
      if (!over.destroyed) await ask().catch(() => {});
      return over.destroyed;
    };
    await expect.poll(askUntilCut, { interval: 5, timeout: 5_000 }).toBe(true);
    await untilHeard(there, here);
    for (const daemon of daemons) expect((await sessionAt(daemon, 'a')).status).toBe(404);
    await expect(request(session, site.url)).rejects.toThrow('ECONNREFUSED');
    for (const { credentials } of network.byLogin.asked) expect(credentials).toContain('-de:');
  });

  test('that is closed at one daemon and at once opened at another is open', async () => {
    const { site, daemons, untilQuiet } = await startLocalFleet(gatewayChain);
    const [here, there] = daemons;
    await here.client.openSession({ name: 'a', ...SETTINGS });
    await untilHeard(here, there);
    await here.client.closeSession('a');
    const session = await there.client.openSession({ name: 'a', vars: { country: 'fr' } });
    await untilQuiet('a');
    for (const daemon of daemons) {
      expect(await sessionAt(daemon, 'a')).toMatchObject({
        vars: { country: 'fr' },
        pinned: false,
      });
    }
    expect((await request(portOf(there, session), site.url)).status).toBe(200);
  });

  test.each([
    ['emptied', (redis) => redis.command('FLUSHALL')],
    ['put back to before a rotation', (redis) => redis.restart()],
  ])('keeps its settings and its exit when Redis is %s', async (_, lose) => {
    const { redis, daemons, join, exitAt, untilQuiet } = await startLocalFleet(gatewayChain);
    const [here, there] = daemons;
    // A Redis that is away is logged.
    for (const daemon of daemons) daemon.mayLogErrors = true;
    const session = await here.client.openSession({ name: 'a', ...SETTINGS });
    await untilHeard(here, there);
    await redis.command('SAVE');
    await session.rotate();
    const exit = await exitAt(here, 'a');
    // Or a write that was still due would put the session back.
    await untilQuiet('a');

    await lose(redis);
    // The first exchange finds the loss, and the next makes it good.
    await untilHeard(here, there);
    await untilHeard(here, there);
    const late = await join();
    await untilAll([late], async ({ client }) => (await client.getChain()).hops.length, 1);
    expect(await sessionAt(late, 'a')).toMatchObject(SETTINGS);
    expect(await exitAt(late, 'a')).toBe(exit);
  });

  test('keeps its settings and its exit where it is idle, while it is busy elsewhere', async () => {
    const { site, daemons, exitAt } = await startLocalFleet(gatewayChain, undefined, {
      sessionIdle: 1,
    });
    const [here, there] = daemons;
    const session = await here.client.openSession({ name: 'a', ...SETTINGS });
    // An open connection counts as use.
    await openTunnel(there, site.url, { user: 'a:x' });
    await session.rotate();
    const exit = await exitAt(here, 'a');
    await untilHeard(here, there);
    await expect.poll(async () => (await sessionAt(here, 'a')).proxyUrl).toBeFalsy();

    expect(await exitAt(here, 'a')).toBe(exit);
    expect(await exitAt(there, 'a')).toBe(exit);
    for (const daemon of daemons) expect(await sessionAt(daemon, 'a')).toMatchObject(SETTINGS);
  });

  test('keeps vars that are set at one daemon and a pin that is set at another at once', async () => {
    const { daemons, exitAt } = await startLocalFleet(gatewayChain);
    const [here, there] = daemons;
    await here.client.openSession({ name: 'known', vars: { country: 'fr' }, pinned: false });
    await untilHeard(here, there);
    const names = ['known', 'new'];
    await Promise.all(
      names.flatMap((name) => [
        here.client.openSession({ name, vars: SETTINGS.vars }),
        there.client.openSession({ name, pinned: true }),
      ]),
    );
    for (const name of names) {
      await expect
        .poll(() => Promise.all(daemons.map((one) => sessionAt(one, name))), { timeout: 5_000 })
        .toMatchObject([SETTINGS, SETTINGS]);
      expect(await exitAt(here, name)).toBe(await exitAt(there, name));
    }
  });

  test('that signed in on the dear hop is held there by another daemon', async () => {
    const { daemons, exitAt } = await startLocalFleet(cheapThenDear);
    const [here, there] = daemons;
    for (const name of ['member', 'guest']) await exitAt(here, name, { path: '/strict' });
    // The hold must travel by itself, after the move has.
    await untilHeard(here, there);
    await exitAt(here, 'member', { path: '/strict', method: 'POST', body: 'me' });
    await untilHeard(here, there);

    letMinutesPass(11);
    expect(await exitAt(there, 'member', { headers: SIGNED_IN })).toBe(RESIDENTIAL);
    expect(await exitAt(there, 'guest', { headers: SIGNED_IN })).toBe(DATACENTER);
  });
});
