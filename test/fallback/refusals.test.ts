// Refusals that a relay cannot cure, or must not be tried on.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { startChromium } from '../support/browsers.js';
import { describeWith } from '../support/needs.js';
import { exitsOf, requestsFor, times } from '../visits/harness.js';
import { DATACENTER, HOME } from '../visits/network.js';
import {
  challenge,
  challengeFor,
  isCleared,
  loginOf,
  SIGNED_IN,
  signIn,
  verify,
  withAccounts,
} from '../visits/sites.js';
import { form, image, page, refusal, SHOP, text, withHeaders } from '../visits/web.js';
import { browsing, PLAYWRIGHT } from './clients.js';
import { admittedIn, relayedBy, useClient, VERSIONS, warningsOf } from './harness.js';
import { checkingShop, FILLER, opening } from './sites.js';

const withImage = (shown) => page(shown, `<img src=/logo.svg>${FILLER}`);

describeWith(PLAYWRIGHT.needs, 'in Chromium', () => {
  const { judge, through } = useClient(PLAYWRIGHT);

  describe.each(VERSIONS)('over %s', (_, kind) => {
    test('a page that is forbidden to all gives its 403, and the visit goes on as before', async () => {
      const flow = {
        sites: () => ({
          [SHOP]: withAccounts({
            '/admin': () => refusal(403),
            '/account': (asked) => withImage(loginOf(asked)),
            '/logo.svg': image,
          }),
        }),
        async browse(visitor, { daemon }) {
          const seen = [await signIn(visitor), await visitor.open(`${SHOP}/admin`)];
          if (daemon) await expect.poll(() => relayedBy(daemon)).toEqual([]);
          return [...seen, ...(await opening('/account', '/admin', '/admin', '/account')(visitor))];
        },
        sees: [SIGNED_IN, '403', SIGNED_IN, '403', '403', SIGNED_IN],
      };
      const { requests } = await judge({ ...flow, seesWhenOff: flow.sees }, kind);

      expect(admittedIn(requests)).toMatchObject([{ path: '/admin', from: DATACENTER }]);
      expect(requestsFor('/admin', requests).length).toBeLessThanOrEqual(3 * 2 + 1);
      expect(exitsOf(requestsFor('/logo.svg', requests))).toEqual([HOME]);
    });

    test('an order that is under way when a relay ends is answered, and not sent again', async () => {
      const site = async ({ path, isPage }) => {
        if (isPage) return page('open');
        if (path === '/admin') return refusal(403);
        // Longer than the pause after which an unwanted relay is closed.
        if (path === '/order') await sleep(kind === 'h2' ? 6_500 : 1_500);
        return text(path.padEnd(100));
      };
      const { seen, requests } = await through(
        {
          sites: () => ({ [SHOP]: site }),
          async browse({ open, run }) {
            await open(`${SHOP}/`);
            return [
              await run(`call('/admin')`),
              ...(await run(`Promise.all([post('/order', 'item=7'), call('/stock')])`)),
            ];
          },
        },
        kind,
      );
      expect(seen.map((answer) => answer.trim())).toEqual(['403', '/order', '/stock']);
      expect(requestsFor('/order', requests)).toHaveLength(1);
    });

    test('a crawl that never pauses after a forbidden page gets its assets direct again', async () => {
      const site = ({ path, isPage }) => {
        if (path === '/admin') return refusal(403);
        return isPage ? withImage(path) : image();
      };
      const { requests } = await through(
        {
          sites: () => ({ [SHOP]: site }),
          async browse(visitor, { requests }) {
            await opening('/1', '/admin')(visitor);
            const deadline = Date.now() + 45_000;
            do await visitor.open(`${SHOP}/next`);
            while (requests.at(-1).from !== HOME && Date.now() < deadline);
          },
        },
        kind,
      );
      expect(requests.at(-1)).toMatchObject({ path: '/logo.svg', from: HOME });
    }, 70_000);

    test('a challenge that can be passed while intercepted is passed that way', async () => {
      const site = (asked) => {
        if (asked.path === '/verify') return verify(asked);
        if (asked.path === '/logo.svg') return image();
        return isCleared(asked) ? withImage(asked.path) : challengeFor(asked);
      };
      const sees = ['/1', '/2'];
      const flow = { sites: () => ({ [SHOP]: site }), browse: opening(...sees), sees };
      const { requests } = await judge({ ...flow, seesWhenOff: sees }, kind);

      expect(admittedIn(requests)).toEqual([]);
      expect(exitsOf(requestsFor('/logo.svg', requests))).toEqual([HOME]);
    });

    test('a challenge that comes again is passed in a relay', async () => {
      const site = (asked) => {
        if (asked.path === '/verify') return verify(asked);
        return asked.isAdmitted && isCleared(asked) ? page('whole', FILLER) : challengeFor(asked);
      };
      await judge(
        {
          sites: () => ({ [SHOP]: site }),
          browse: opening('/1'),
          sees: ['whole'],
          seesWhenOff: ['challenged for good'],
        },
        kind,
      );
    });
  });

  test('a challenge that nobody passes does not loop', async () => {
    const sees = ['challenged for good'];
    const sites = () => ({ [SHOP]: () => challenge('') });
    const { requests } = await judge({ sites, browse: opening('/1'), sees, seesWhenOff: sees });
    // The page is loaded four times, on two hops at most, and is asked for again once.
    expect(requests.length).toBeLessThanOrEqual(4 * 2 + 1);
  });

  test('a site that forbids all, at another length each time, is asked again once', async () => {
    let length = 0;
    const sites = () => ({
      [SHOP]: () => ({ ...page(403, ' '.repeat((length += 5_000))), status: 403 }),
    });
    const { seen, requests } = await through({ sites, browse: opening('/1', '/2', '/3') });
    expect(seen).toEqual(times(3, '403'));
    expect(requests.length).toBeLessThanOrEqual(3 * 2 + 1);
  });

  test.each([429, 503])('a %i from every hop starts no relay', async (status) => {
    const sites = () => ({ [SHOP]: () => refusal(status) });
    const { seen, requests } = await through({ sites, browse: opening('/1', '/1') });
    expect(seen).toEqual(times(2, String(status)));
    expect(admittedIn(requests)).toEqual([]);
  });

  test('an image that every hop refuses starts no relay', async () => {
    const sites = () => ({ [SHOP]: ({ isPage }) => (isPage ? withImage('whole') : refusal(403)) });
    const { seen, requests } = await through({ sites, browse: opening('/1', '/2') });
    expect(seen).toEqual(times(2, 'whole'));
    expect(admittedIn(requests)).toEqual([]);
  });

  test.each([200, 503])(
    'a form that gets a %i with the sign of a challenge is not sent again',
    async (status) => {
      const thanks = withHeaders({ 'cf-mitigated': 'challenge' }, { ...page('thanks'), status });
      const { seen, requests } = await through({
        sites: () => ({
          [SHOP]: ({ method }) => (method === 'POST' ? thanks : page('form', form('/order'))),
        }),
        // The second answer is a challenge that comes again.
        browse: async ({ open, click }) => [
          await open(`${SHOP}/`).then(() => click()),
          await open(`${SHOP}/`).then(() => click()),
        ],
      });
      expect(seen).toEqual(times(2, 'thanks'));
      expect(requestsFor('/order', requests)).toHaveLength(2);
    },
  );

  test("a browser that rejects the site's certificate gets the refusal next", async () => {
    const { seen, daemon } = await through({
      sites: checkingShop,
      async browse(_, { daemon, withPort }) {
        const context = await (await startChromium(daemon)).newContext();
        // An error page would interrupt the next page in its tab.
        const inNewTab = async (path) =>
          browsing(await context.newPage(), daemon, withPort).open(SHOP + path);
        return [await inNewTab('/1'), await inNewTab('/2'), await inNewTab('/open')];
      },
    });
    expect(seen).toEqual([expect.stringMatching(/^403$|ERR_CERT/), '403', '/open']);
    expect(warningsOf(daemon)).toHaveLength(1);
  });
});
