// What does not need the dear hop stays off it, or comes back.
import { describe, expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { letMinutesPass } from '../support/time.js';
import { chromium } from './browsers.js';
import { exitsOf, pagesIn, requestsFor, routeOf, times, useBrowser } from './harness.js';
import { DATACENTER, HOME, hop, RESIDENTIAL, startProxyAt } from './network.js';
import { givingCookie, refusingDatacenter } from './sites.js';
import {
  API,
  image,
  NEWS,
  page,
  pageWithImage,
  refusal,
  scripted,
  SHOP,
  text,
  withCookie,
  withHeaders,
} from './web.js';

const whole = ({ isPage }) => (isPage ? page('whole') : text('fresh'));

describeWith(['chromium'], 'the cost of a visit', () => {
  const judge = useBrowser(chromium);

  describe('a signed-out crawl that met one 429 is cheap again after ten minutes', () => {
    let renewals = 0;
    test.each([
      ['an analytics cookie', () => scripted(`document.cookie = '_ga=GA1.1.7'; return 'whole'`)],
      ['a cookie renewed on every answer', () => withCookie(`seen=${++renewals}`, page('whole'))],
      [
        'a cookie renewed whenever it expires',
        givingCookie(({ cookies }) =>
          cookies.brief ? page('whole') : withCookie('brief=1; Max-Age=300', page('whole')),
        ),
      ],
      [
        'a POST on every page',
        givingCookie(({ isPage }) => (isPage ? scripted(`return post('/views')`) : text('whole'))),
      ],
    ])('with %s', async (_, site) => {
      const isLimited = ({ path, from }) => path === '/2' && from === DATACENTER;
      const requests = await judge({
        sites: () => ({ [SHOP]: (asked) => (isLimited(asked) ? refusal(429) : site(asked)) }),
        async browse({ crawl, tab }) {
          const seen = await crawl(SHOP, 2);
          for (const n of [3, 4]) {
            letMinutesPass(6);
            // The browser's clock stands apart from the daemon's.
            await tab.context().clearCookies({ name: 'brief' });
            seen.push(...(await crawl(SHOP, n, n)));
          }
          return seen;
        },
        sees: times(4, 'whole'),
      });
      const served = pagesIn(requests).filter(({ status }) => status === 200);
      expect(routeOf(served)).toEqual([DATACENTER, RESIDENTIAL, RESIDENTIAL, DATACENTER]);
    });
  });

  describe('with no cookies', () => {
    test.each(['h2', 'tls'])(
      'a site that refuses datacenters seldom sees one, on %s',
      async (kind) => {
        const requests = await judge({
          kind,
          sites: () => ({ [SHOP]: refusingDatacenter(whole) }),
          browse: ({ crawl }) => crawl(SHOP, 7),
          sees: times(7, 'whole'),
        });
        expect(requests.filter(({ from }) => from === DATACENTER).length).toBeLessThanOrEqual(3);
      },
    );

    test('the odd page that refuses datacenters leaves the others cheap', async () => {
      const requests = await judge({
        sites: () => ({ [SHOP]: refusingDatacenter(whole, '/2', '/5') }),
        browse: ({ crawl }) => crawl(SHOP, 6),
        sees: times(6, 'whole'),
      });
      const dear = requests.filter(({ from }) => from === RESIDENTIAL);
      expect(dear.map(({ path }) => path)).toEqual(['/2', '/5']);
    });
  });

  test("an easy site that sends no Referer is cheap beside another context's hard one", async () => {
    const easy = (asked) => withHeaders({ 'Referrer-Policy': 'no-referrer' }, whole(asked));
    const requests = await judge({
      sites: () => ({
        [SHOP]: refusingDatacenter(givingCookie(whole)),
        [NEWS]: givingCookie(easy),
        [API]: whole,
      }),
      browse: async ({ open, run }, { newVisitor }) => [
        await open(`${NEWS}/1`),
        await (await newVisitor()).open(`${SHOP}/`),
        await run(`call('/api')`),
        await run(`fetch('${API}/', { mode: 'no-cors' }).then(({ type }) => type)`),
        await open(`${NEWS}/2`),
      ],
      sees: ['whole', 'whole', 'fresh', 'opaque', 'whole'],
    });
    expect(exitsOf(requests.filter(({ site }) => site !== SHOP))).toEqual([DATACENTER]);
  });

  test("the user's own direct hop takes the assets of a site with cookies", async () => {
    const shop = ({ isPage, path }) => (isPage ? pageWithImage(`${path}.svg`) : image());
    const requests = await judge({
      chain: ({ datacenter, residential }) => ({
        hops: [
          { proxyUrl: null, onlyApplies: { resourceTypes: 'image,script,stylesheet' } },
          hop(datacenter),
          hop(residential),
        ],
      }),
      sites: () => ({ [SHOP]: refusingDatacenter(givingCookie(shop), '/2') }),
      browse: ({ crawl }) => crawl(SHOP, 3),
      sees: times(3, 'whole'),
    });
    const assets = requests.filter(({ isPage }) => !isPage);
    expect(assets).toMatchObject(times(3, { from: HOME, cookies: { cart: '1' } }));
  });

  describe('after a page has moved its visit', () => {
    const sites = () => ({ [SHOP]: refusingDatacenter(givingCookie(whole), '/guarded') });

    test('a plain HTTP client starts at the top', async () => {
      const requests = await judge({
        sites,
        browse: async ({ open, curl }) => [
          await open(`${SHOP}/guarded`),
          await curl(`${SHOP}/api`),
        ],
        sees: ['whole', 'fresh'],
      });
      expect(routeOf(requestsFor('/api', requests))).toEqual([DATACENTER]);
    });

    test('a new chain starts at the top, though its second hop has the same name', async () => {
      const another = await startProxyAt('127.0.0.4');
      const requests = await judge({
        sites,
        chain: ({ datacenter, residential }) => ({ hops: [hop(datacenter), hop(residential)] }),
        async browse({ open }, { daemon, network }) {
          const first = await open(`${SHOP}/guarded`);
          await daemon?.client.setChain({ hops: [hop(network.datacenter), hop(another)] });
          return [first, await open(`${SHOP}/next`)];
        },
        sees: times(2, 'whole'),
      });
      expect(routeOf(requestsFor('/next', requests))).toEqual([DATACENTER]);
    });
  });
});
