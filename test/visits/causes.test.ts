// What a page causes on other sites takes the page's exit, unless that would only cost more.
import { describe, expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { chromium } from './browsers.js';
import { BEHIND_SERVICE_WORKER, SINGLE_SIGN_ON } from './flows.js';
import {
  exitsOf,
  pagesIn,
  requestsFor,
  routeOf,
  times,
  useBrowser,
  WITH_AND_WITHOUT_SESSION,
} from './harness.js';
import { DATACENTER, gatewayChain, HOME, RESIDENTIAL } from './network.js';
import {
  bound,
  givingCookie,
  refusingDatacenter,
  SIGNED_IN,
  signIn,
  withAccounts,
  withGuardedLogin,
  withLogin,
  withoutReferrer,
} from './sites.js';
import {
  API,
  CDN,
  image,
  link,
  NEWS,
  page,
  pageWithImage,
  redirect,
  script,
  scripted,
  SEARCH,
  SHOP,
  SSO,
  text,
  tokenFor,
  WIDGET,
  withHeaders,
} from './web.js';

const boundApi = bound(() => withHeaders({ 'Access-Control-Allow-Origin': '*' }, text('whole')));

const BOUND_LINK = {
  kind: 'tls',
  sites: () => ({
    [SHOP]: (asked) => page('shop', link(`${CDN}/ticket?token=${tokenFor(asked)}`)),
    [CDN]: bound(() => page('ticket')),
  }),
  browse: async ({ open, click }) => [await open(`${SHOP}/`), await click()],
  sees: ['shop', 'ticket'],
};

const POPUP = {
  sites: () => ({
    [SHOP]: withAccounts({
      '/login': (asked) =>
        scripted(`
          open('${SSO}/authorize?token=${tokenFor(asked)}');
          return post('/callback?token=' + (await message()))`),
      '/callback': bound((asked) => withLogin(asked, text(SIGNED_IN))),
    }),
    [SSO](asked) {
      const token = asked.query.token === tokenFor(asked) ? tokenFor(asked) : 'refused';
      return scripted(`opener.postMessage('${token}', '*'); close()`);
    },
  }),
  browse: async ({ open }) => [await open(`${SHOP}/login`), await open(`${SHOP}/orders`)],
  sees: [SIGNED_IN, SIGNED_IN],
};

/** One page of the shop, which must come out whole. */
const loading = (sites) => ({
  sites: () => sites,
  browse: ({ open }) => open(`${SHOP}/`),
  sees: 'whole',
});

const BOUND_IMAGE = loading({
  [SHOP]: withoutReferrer((asked) => pageWithImage(`${CDN}/photo.svg?token=${tokenFor(asked)}`)),
  [CDN]: bound(image),
});

/** The frame's origin is opaque, so its call has `Origin: null`. */
const SANDBOXED_FRAME = loading({
  [SHOP]: (asked) =>
    scripted(
      'return message()',
      `<iframe sandbox=allow-scripts src="${WIDGET}/?token=${tokenFor(asked)}"></iframe>`,
    ),
  [WIDGET]: ({ query }) =>
    scripted(`parent.postMessage(await call('${API}/?token=${query.token}'), '*'); await never`),
  [API]: boundApi,
});

const WORKER = loading({
  [SHOP]: (asked) =>
    asked.isPage
      ? scripted(`
          const worker = new Worker('/worker.js');
          worker.postMessage('${API}/?token=${tokenFor(asked)}');
          return message(worker)`)
      : script(`onmessage = ({ data }) =>
          fetch(data).then((answer) => answer.text(), String).then((text) => postMessage(text))`),
  [API]: boundApi,
});

describeWith(['chromium'], 'what a page causes', () => {
  const judge = useBrowser(chromium);
  const paidExitsOf = (requests) => exitsOf(requests).filter((exit) => exit !== HOME);

  describe('takes one exit of a gateway:', () => {
    test.each([
      ['single sign-on', SINGLE_SIGN_ON],
      ['single sign-on in a popup', POPUP],
      ['a clicked link that is bound', BOUND_LINK],
      ['a bound image on a CDN that names no page', BOUND_IMAGE],
      ["a sandboxed frame's call", SANDBOXED_FRAME],
      ["a dedicated worker's call", WORKER],
    ])('%s', async (_, flow) => {
      expect(paidExitsOf(await judge(flow, { chain: gatewayChain }))).toHaveLength(1);
    });

    test('single sign-on, with a named session', async () => {
      expect(exitsOf(await judge(SINGLE_SIGN_ON, { hasSession: true }))).toHaveLength(1);
    });
  });

  const WEB_SOCKET = {
    sites: () => ({ [SHOP]: withGuardedLogin() }),
    browse: async (visitor) => [
      await signIn(visitor),
      await visitor.run(`message(new WebSocket('/socket'))`),
    ],
    sees: [SIGNED_IN, SIGNED_IN],
  };

  test.each(WITH_AND_WITHOUT_SESSION)(
    'is signed in as a WebSocket, with %s',
    async (_, options) => {
      const requests = await judge(WEB_SOCKET, options);
      expect(routeOf(requestsFor('/socket', requests))).toEqual([RESIDENTIAL]);
    },
  );

  test('is a page, if it is a navigation behind a service worker', async () => {
    expect(exitsOf(pagesIn(await judge(BEHIND_SERVICE_WORKER)))).toEqual([DATACENTER]);
  });

  test('keeps the exit of a site where the visitor is signed in', async () => {
    const requests = await judge({
      chain: gatewayChain,
      sites: () => ({
        [SHOP]: withAccounts(),
        [SEARCH]: () => page('results', link(`${SHOP}/orders`)),
      }),
      browse: async (visitor) => [
        await signIn(visitor),
        await visitor.open(`${SEARCH}/`),
        await visitor.click(),
      ],
      sees: [SIGNED_IN, 'results', SIGNED_IN],
    });
    expect(exitsOf(requestsFor(SHOP, requests))).toHaveLength(1);
  });

  describe('stays cheap, where only its cause needs residential:', () => {
    const article = givingCookie(({ isPage }) =>
      isPage ? scripted(`return call('/api')`) : text('whole'),
    );

    test.each([
      ['a link shortener', () => redirect(`${NEWS}/1`), ({ open }) => open(`${SEARCH}/`)],
      [
        'a search page',
        () => page('results', link(`${NEWS}/1`)),
        ({ open, click }) => open(`${SEARCH}/`).then(click),
      ],
    ])('the target of %s', async (_, cause, follow) => {
      const requests = await judge({
        sites: () => ({ [SEARCH]: refusingDatacenter(givingCookie(cause)), [NEWS]: article }),
        browse: async (visitor) => [await follow(visitor), await visitor.open(`${NEWS}/2`)],
        sees: times(2, 'whole'),
      });
      expect(exitsOf(requestsFor(NEWS, requests))).toEqual([DATACENTER]);
    });
  });
});
