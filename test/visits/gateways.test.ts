// A gateway's exit is left when it is dead, and only then. The oracle's end proxy never fails.
import { describe, expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { chromium } from './browsers.js';
import {
  exitsOf,
  requestsFor,
  routeOf,
  times,
  useBrowser,
  WITH_AND_WITHOUT_SESSION,
} from './harness.js';
import { BAD_GATEWAY, gatewayChain, hop, OPENED_AND_CLOSED } from './network.js';
import { givingCookie, SIGNED_IN, signIn, withAccounts } from './sites.js';
import { API, NEWS, page, PAY, SEARCH, SHOP } from './web.js';

const [FIRST_EXIT, SECOND_EXIT] = ['127.0.2.1', '127.0.2.2'];
const whole = givingCookie(() => page('whole'));

describeWith(['chromium'], 'behind a gateway', () => {
  const judge = useBrowser(chromium);

  describe.each([
    ['502', BAD_GATEWAY],
    ['200 and a close', OPENED_AND_CLOSED],
  ])('an exit whose device has gone, so that CONNECT gets %s, is replaced', (_, failure) => {
    const flow = {
      sites: () => ({ [SHOP]: whole }),
      async browse({ open, crawl }, { network: { gateway } }) {
        const first = await open(`${SHOP}/1`);
        const gone = gateway.latestLogin();
        gateway.failWith(({ credentials }) => credentials === gone && failure);
        gateway.closeTunnels();
        return [first, ...(await crawl(SHOP, 3, 2))];
      },
      sees: times(3, 'whole'),
    };
    const beforeResidential = ({ gateway, residential }) => ({
      hops: [hop(gateway), hop(residential)],
    });

    test.each([
      ['on the only hop', { chain: gatewayChain }],
      ['for a named session', { chain: gatewayChain, hasSession: true }],
      ['before a dearer hop is tried', { chain: beforeResidential }],
    ])('%s', async (_, options) => {
      expect(routeOf(await judge(flow, options))).toEqual([FIRST_EXIT, SECOND_EXIT, SECOND_EXIT]);
    });
  });

  /** Signs in, meets `trouble`, and must still be signed in. */
  const signedInThrough = (trouble) => ({
    chain: gatewayChain,
    sites: () => ({ [SHOP]: withAccounts() }),
    async browse(visitor, { network }) {
      await signIn(visitor);
      await trouble(visitor, network.gateway);
      return visitor.open(`${SHOP}/orders`);
    },
    sees: SIGNED_IN,
  });

  const ONE_FAILED_CONNECT = signedInThrough(({ open }, gateway) => {
    let connects = 0;
    gateway.failWith(() => connects++ === 0 && BAD_GATEWAY);
    gateway.closeTunnels();
    return open(`${SHOP}/cart`);
  });

  const TRACKER_GONE = signedInThrough(({ run }, gateway) => {
    gateway.failWith(({ host }) => API.endsWith(host) && BAD_GATEWAY);
    return run(`call('${API}/track', { mode: 'no-cors' })`);
  });

  describe.each([
    ['one CONNECT fails', ONE_FAILED_CONNECT],
    ["a tracker's host is gone, so that every exit gives 502", TRACKER_GONE],
  ])('a visit keeps its exit when %s', (_, flow) => {
    test.each(WITH_AND_WITHOUT_SESSION)('with %s', async (_, options) => {
      expect(exitsOf(requestsFor(SHOP, await judge(flow, options)))).toEqual([FIRST_EXIT]);
    });
  });

  test('four contexts on four sites have four exits', async () => {
    const sites = [SHOP, NEWS, SEARCH, PAY];
    const requests = await judge({
      chain: gatewayChain,
      sites: () => Object.fromEntries(sites.map((site) => [site, whole])),
      async browse(first, { newVisitor }) {
        const seen = [await first.open(`${SHOP}/`)];
        for (const site of sites.slice(1)) seen.push(await (await newVisitor()).open(`${site}/`));
        return seen;
      },
      sees: times(4, 'whole'),
    });
    expect(exitsOf(requests)).toHaveLength(4);
  });
});
