// During an upgrade, a daemon of the last release and one of this code share a Redis.
import { beforeAll, expect, test } from 'vitest';
import { DATACENTER, RESIDENTIAL } from '../blocking/network.js';
import {
  cheapThenDear,
  gatewayChain,
  sessionAt,
  SIGNED_IN,
  startLocalFleet,
  untilHeard,
} from '../sessions/local-fleet.js';
import { startDaemon } from '../support/daemon.js';
import { letMinutesPass } from '../support/time.js';
import { describeWithRelease, loadRelease, RELEASES } from './history.js';

const RELEASE = RELEASES['0.2.0'];
const SETTINGS = { vars: { country: 'de' }, pinned: true };

function suite() {
  let startReleased;
  beforeAll(async () => void (startReleased = await loadRelease(RELEASE)));

  async function startMixedFleet(chainFor) {
    const fleet = await startLocalFleet(chainFor, [startDaemon, startReleased]);
    const [current, released] = fleet.daemons;
    return { ...fleet, current, released };
  }

  test('agrees on settings, a rotation, a close and a reopening, whichever makes them', async () => {
    const { current, released, exitAt, untilQuiet } = await startMixedFleet(gatewayChain);

    async function liveThrough(name, here, there) {
      const expectOneExit = async (settings) => {
        const exit = await exitAt(here, name);
        await untilHeard(here, there);
        expect(await sessionAt(there, name)).toMatchObject(settings);
        expect(await exitAt(there, name)).toBe(exit);
        return exit;
      };
      await here.client.openSession({ name, ...SETTINGS });
      const first = await expectOneExit(SETTINGS);
      await here.client.rotateSession(name);
      expect(await expectOneExit(SETTINGS)).not.toBe(first);

      await here.client.closeSession(name);
      await untilHeard(here, there);
      expect(await sessionAt(there, name)).toMatchObject({ status: 404 });
      await there.client.openSession({ name, vars: { country: 'fr' } });
      await untilHeard(there, here);
      await expectOneExit({ vars: { country: 'fr' }, pinned: false });
    }
    await Promise.all([liveThrough('a', current, released), liveThrough('b', released, current)]);
    await untilQuiet('a', 'b');
  });

  test('agrees on visits, on pins, and on a pin that has moved', async () => {
    const { current, released, exitAt, exchange, untilQuiet } =
      await startMixedFleet(cheapThenDear);
    const strict = { path: '/strict', headers: SIGNED_IN };
    const pin = (daemon, name, pinned) => daemon.client.openSession({ name, pinned });
    const ways = [
      ['new', current, released],
      ['old', released, current],
    ];
    for (const [way, here] of ways) {
      await exitAt(here, `visit-${way}`, strict);
      await pin(here, `pin-${way}`, true);
      await exitAt(here, `pin-${way}`);
    }
    await exchange();
    for (const [way, , there] of ways) {
      expect(await exitAt(there, `visit-${way}`, { headers: SIGNED_IN })).toBe(RESIDENTIAL);
      expect(await exitAt(there, `pin-${way}`, strict)).toBe(DATACENTER);
      await pin(current, `pin-${way}`, false);
      await exitAt(current, `pin-${way}`, strict);
      await pin(current, `pin-${way}`, true);
    }
    await exchange();
    for (const [way, ...daemons] of ways) {
      // With no cookie, only a pin keeps a page from the top of the chain.
      for (const daemon of daemons) expect(await exitAt(daemon, `pin-${way}`)).toBe(RESIDENTIAL);
    }
    await untilQuiet('visit-new', 'visit-old', 'pin-new', 'pin-old');
  });

  test('adds up labels and sites among new daemons, and 0.2.0 counts on beside them', async () => {
    const { current, released, join, exitAt, untilQuiet } = await startMixedFleet(cheapThenDear);
    const other = await join();
    await current.client.openSession({ name: 'a', label: 'shop/eu' });
    await Promise.all([untilHeard(current, other), untilHeard(current, released)]);
    for (const daemon of [current, other, released]) await exitAt(daemon, 'a');

    for (const { client } of [current, other]) {
      await expect
        .poll(() => client.stats())
        .toMatchObject({ requests: 3, labels: { 'shop/eu': { requests: 2 } } });
      expect(await client.sites()).toMatchObject([{ hops: [{ name: 'cheap', delivered: 2 }] }]);
    }
    await expect.poll(async () => (await released.client.stats()).requests).toBe(3);
    const { hosts, routes } = await released.client.stats();
    expect([hosts, routes].map(Object.keys)).toEqual([['localhost'], ['cheap', 'dear']]);
    await untilQuiet('a');

    await released.client.resetStats();
    await expect.poll(() => current.client.sites()).toEqual([]);
  });

  test('shares its rules again once the last throttle rule has gone', async () => {
    const { current, released } = await startMixedFleet(gatewayChain);
    const { id } = await current.client.addRule('throttle', { rate: '1/s' });
    await current.client.removeRule('throttle', id);
    const rule = await current.client.addRule('block', { hosts: ['ads.test'] });
    await expect.poll(() => released.client.listRules('block')).toEqual([rule]);
  });

  test('keeps a hold, although 0.2.0 writes the visit without it', async () => {
    const { current, released, join, exitAt, untilQuiet } = await startMixedFleet(cheapThenDear);
    await exitAt(current, 'a', { path: '/strict' });
    await exitAt(current, 'a', { path: '/strict', method: 'POST', body: 'me' });
    await untilHeard(current, released);
    // After five minutes, a visit that is in use is written again.
    letMinutesPass(6);
    expect(await exitAt(released, 'a', { headers: SIGNED_IN })).toBe(RESIDENTIAL);
    await untilHeard(released, current);
    await untilQuiet('a');

    letMinutesPass(5);
    for (const daemon of [await join(), current])
      expect(await exitAt(daemon, 'a', { headers: SIGNED_IN })).toBe(RESIDENTIAL);
  });
}

describeWithRelease(RELEASE, 'a fleet of a 0.2.0 daemon and a new one', suite);
