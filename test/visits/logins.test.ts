// A visit that may be signed in never goes back up the chain.
import { describe, expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { letMinutesPass } from '../support/time.js';
import { chromium } from './browsers.js';
import { POST_BACK } from './flows.js';
import { exitsOf, requestsFor, routeOf, useBrowser, WITH_AND_WITHOUT_SESSION } from './harness.js';
import { DATACENTER, hop, RESIDENTIAL } from './network.js';
import { refusingDatacenter, SIGNED_IN, signIn, withGuardedLogin } from './sites.js';
import { API, HELP, link, page, scripted, SHOP, text, tokenFor, withHeaders } from './web.js';

/** Signs in on residential, and then does `next`, which must find the visitor signed in. */
const afterSigningIn = (next, fields = {}) => ({
  sites: () => ({
    [SHOP]: withGuardedLogin({ '/contact': () => page('contact', link(`${HELP}/`)) }),
    [HELP]: () => page('help', link(`${SHOP}/orders`)),
  }),
  browse: async (visitor, more) => [await signIn(visitor), await next(visitor, more)],
  sees: [SIGNED_IN, SIGNED_IN],
  ...fields,
});

const TWELVE_MINUTES = afterSigningIn(({ open }) => {
  letMinutesPass(12);
  return open(`${SHOP}/orders`);
});

const SISTER_HOST_OPENED = afterSigningIn(async ({ open }) => {
  await open(`${HELP}/`);
  return open(`${SHOP}/orders`);
});

const SISTER_HOST_CLICKED = afterSigningIn(
  async ({ open, click }) => {
    await open(`${SHOP}/contact`);
    await click();
    return click();
  },
  { kind: 'tls' },
);

const COOKIE_HANDED_ON = afterSigningIn(async ({ tab, curl }) => {
  const [{ name, value }] = await tab.context().cookies();
  letMinutesPass(12);
  return curl(`${SHOP}/orders`, { Cookie: `${name}=${value}` });
});

/** No cookie at all: the token is in localStorage, and goes to `api` in `Authorization`. */
function withBearerToken(api: string) {
  const whoAmI = `return call('${api}/me', { headers: { Authorization: localStorage.token } })`;
  const logIn = `localStorage.token = 'Bearer ' + (await post('${api}/token')); ${whoAmI}`;
  const cors = {
    'Access-Control-Allow-Origin': '*',
    'Access-Control-Allow-Headers': 'Authorization',
  };
  const site = (asked) => {
    if (asked.isPage) return scripted(asked.path === '/login' ? logIn : whoAmI);
    if (asked.path === '/token') return withHeaders(cors, text(tokenFor(asked)));
    const isValid = asked.headers.authorization === `Bearer ${tokenFor(asked)}`;
    return withHeaders(cors, text(isValid ? SIGNED_IN : 'signed out'));
  };
  return {
    sites: () => ({ [api]: site, [SHOP]: refusingDatacenter(site, '/login') }),
    async browse({ open }) {
      const seen = [await open(`${SHOP}/login`), await open(`${SHOP}/cart`)];
      letMinutesPass(12);
      return [...seen, await open(`${SHOP}/orders`)];
    },
    sees: [SIGNED_IN, SIGNED_IN, SIGNED_IN],
  };
}

describeWith(['chromium'], 'a login that is bound to residential', () => {
  const judge = useBrowser(chromium);

  /** The datacenter is refused the form once, and sees no more of the shop. */
  function expectToStay(requests) {
    const [first, ...rest] = requestsFor(SHOP, requests);
    expect([first.from, exitsOf(rest)]).toEqual([DATACENTER, [RESIDENTIAL]]);
  }

  describe.each([
    ['twelve more minutes', TWELVE_MINUTES],
    ['a sister host that its cookie does not cover', SISTER_HOST_OPENED],
    ['links to a sister host and back, on HTTP/1.1', SISTER_HOST_CLICKED],
    ['a POST back from another site', POST_BACK],
    ['new pages, as a token with no cookie', withBearerToken(SHOP)],
    ["new pages, as a token for another site's API", withBearerToken(API)],
    ['its cookie being handed to an HTTP client', COOKIE_HANDED_ON],
  ])('outlasts %s', (_, flow) => {
    test.each(WITH_AND_WITHOUT_SESSION)('with %s', async (_, options) => {
      expectToStay(await judge(flow, options));
    });
  });

  test('holds where the datacenter has an except for some other host', async () => {
    const onlyApplies = { regex: '.', except: { hosts: ['video.localhost'] } };
    const chain = ({ datacenter, residential }) => ({
      staticDirect: true,
      hops: [hop(datacenter, { onlyApplies }), hop(residential)],
    });
    expectToStay(await judge(TWELVE_MINUTES, { chain }));
  });

  const WITH_A_GUEST = afterSigningIn(async ({ open }, { newVisitor }) => {
    const guest = await newVisitor();
    await guest.open(`${SHOP}/offers`);
    return open(`${SHOP}/orders`);
  });

  test.each(WITH_AND_WITHOUT_SESSION)('leaves a new context cheap, with %s', async (_, options) => {
    const requests = await judge(WITH_A_GUEST, options);
    expect(routeOf(requestsFor('/offers', requests))).toEqual([DATACENTER]);
  });
});
