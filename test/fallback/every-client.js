// What must hold for each client, over each version of HTTP.
import { describe, expect, test } from 'vitest';
import { exitsOf, requestsFor } from '../visits/harness.js';
import { DATACENTER, gatewayChain, RESIDENTIAL } from '../visits/network.js';
import { isDatacenter } from '../visits/sites.js';
import { form, SHOP } from '../visits/web.js';
import { admittedIn, hostOf, relayedBy, VERSIONS, warningsOf } from './harness.js';
import { checkingHandshakes, checkingShop, opening } from './sites.js';

export const TWO_PAGES = {
  sites: checkingShop,
  browse: opening('/1', '/2'),
  sees: ['/1', '/2'],
  seesWhenOff: ['403', '403'],
};

export const AFTER_AN_OPEN_PAGE = {
  sites: checkingShop,
  browse: opening('/open', '/1'),
  sees: ['/open', '/1'],
  seesWhenOff: ['/open', '403'],
};

const REFUSING_DATACENTERS = {
  ...TWO_PAGES,
  sites: (pages) => ({
    [SHOP]: (asked) => (isDatacenter(asked) ? pages.forbidden : checkingShop(pages)[SHOP](asked)),
  }),
};

const TWO_SESSIONS = {
  chain: gatewayChain,
  hasSession: { pinned: true },
  sites: checkingShop,
  browse: async (first, { newVisitor }) => [
    await opening('/open-a', '/a')(first),
    await opening('/open-b', '/b')(await newVisitor()),
    await opening('/again-a')(first),
  ],
  sees: [['/open-a', '/a'], ['/open-b', '/b'], ['/again-a']],
  seesWhenOff: [['/open-a', '403'], ['/open-b', '403'], ['403']],
};

const ORDER = {
  sites({ content, forbidden }) {
    let orders = 0;
    const site = ({ method, body }) =>
      method === 'POST'
        ? content(`order ${++orders} of ${body}`)
        : content('form', form('/order').replace('<button', '<button name=item value=7'));
    return { [SHOP]: checkingHandshakes(site, forbidden) };
  },
  async browse({ open, click, post }) {
    await open(`${SHOP}/open`);
    return click ? click() : post(`${SHOP}/order`, 'item=7');
  },
  sees: 'order 1 of item=7',
  seesWhenOff: '403',
};

export function testGettingThePage({ judge }) {
  test.each(VERSIONS)('gets the page over %s, by the last hop', async (version, kind) => {
    const { requests, daemon } = await judge(TWO_PAGES, kind);
    const relayed = admittedIn(requests);

    expect(relayed.map(({ path }) => path)).toEqual(['/1', '/2']);
    expect(exitsOf(relayed)).toEqual([RESIDENTIAL]);
    expect(version).toBe(`HTTP/${relayed[0].httpVersion.replace('.0', '')}`);
    expect(requests.length - relayed.length, 'one refusal on each hop').toBe(2);
    expect(await relayedBy(daemon)).toMatchObject([
      { host: expect.stringContaining(hostOf(SHOP)) },
    ]);
    expect(warningsOf(daemon)).toEqual([]);
  });
}

export function testEveryClient(harness, { isBrowser, posesAsBrowser }) {
  const { judge } = harness;
  testGettingThePage(harness);

  describe.each(VERSIONS)('over %s', (_, kind) => {
    test('a form is acted on once', async () => {
      const { requests } = await judge(ORDER, kind);
      expect(admittedIn(requestsFor('/order', requests))).toHaveLength(1);
    });

    test('behind a gateway, each pinned session keeps its exit', async () => {
      const { requests } = await judge(TWO_SESSIONS, kind);
      const exitsFor = (letter) => exitsOf(requests.filter(({ path }) => path.endsWith(letter)));
      expect([exitsFor('a').length, exitsFor('b').length]).toEqual([1, 1]);
      expect(exitsFor('a')).not.toEqual(exitsFor('b'));
    });
  });

  test('gets the page when datacenters are refused too', async () => {
    const { requests } = await judge(REFUSING_DATACENTERS);
    expect(exitsOf(admittedIn(requests))).toEqual([RESIDENTIAL]);
  });

  // A plain client has no visit.
  const hasVisit = isBrowser || posesAsBrowser;
  test(`after a good page, is relayed by ${hasVisit ? "the visit's exit" : 'the last hop'}`, async () => {
    const { requests } = await judge(AFTER_AN_OPEN_PAGE);
    expect(exitsOf(admittedIn(requests))).toEqual([hasVisit ? DATACENTER : RESIDENTIAL]);
  });
}
