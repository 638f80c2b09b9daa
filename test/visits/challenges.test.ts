// All that a challenge loads must come from the address that was challenged.
import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { chromium } from './browsers.js';
import { CHALLENGE_LOOP, expectToMoveSoon, FRAMED_CHALLENGE, fromThirdPage } from './flows.js';
import { exitsOf, requestsFor, routeOf, useBrowser, WITH_AND_WITHOUT_SESSION } from './harness.js';
import { gatewayChain, RESIDENTIAL } from './network.js';
import { challenge, challengeFor, isCleared, isDatacenter, withClearance } from './sites.js';
import { page, refusal, script, SHOP, tokenFor, WIDGET } from './web.js';

describeWith(['chromium'], 'a challenge', () => {
  const judge = useBrowser(chromium);

  test.each(WITH_AND_WITHOUT_SESSION)(
    'is solved in a frame that names no page, with %s',
    async (_, options) => {
      const requests = await judge(FRAMED_CHALLENGE, options);
      expect(exitsOf(requestsFor(WIDGET, requests))).toEqual([RESIDENTIAL]);
    },
  );

  test('is solved in a frame that names no page, behind a gateway', async () => {
    expect(exitsOf(await judge(FRAMED_CHALLENGE, { chain: gatewayChain }))).toHaveLength(1);
  });

  test.each([
    ['sets its cookie', (asked) => withClearance(asked, script('')), 'h2'],
    [
      'is made for one visitor',
      (asked) => script(`document.cookie = 'pass=${tokenFor(asked)}'`),
      'tls',
    ],
  ])('is solved by a script that %s', async (_, solver, kind) => {
    const requests = await judge({
      kind,
      sites: () => ({
        [SHOP](asked) {
          if (asked.path === '/solve.js') return solver(asked);
          if (isCleared(asked)) return page('whole');
          return challenge(`await next(window, 'load')`, '<script src=/solve.js></script>');
        },
      }),
      browse: ({ open }) => open(`${SHOP}/`),
      sees: 'whole',
    });
    expect(routeOf(requestsFor('/solve.js', requests))).toEqual([RESIDENTIAL]);
  });

  test.each([
    ['a bare 503 for datacenters', fromThirdPage((asked) => isDatacenter(asked) && refusal(503))],
    [
      'one for datacenters alone',
      fromThirdPage((asked) => isDatacenter(asked) && challengeFor(asked)),
    ],
    ['one for everybody', CHALLENGE_LOOP],
  ])('is left for residential if datacenters never pass it: %s', async (_, flow) => {
    expectToMoveSoon(await judge(flow));
  });
});
