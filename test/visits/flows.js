// The flows that run in both Chromium and Firefox.
import { expect } from 'vitest';
import { pagesIn, routeOf, times } from './harness.js';
import { DATACENTER, gatewayChain, RESIDENTIAL } from './network.js';
import {
  bound,
  challenge,
  challengeFor,
  givingCookie,
  isCleared,
  isDatacenter,
  SIGNED_IN,
  signIn,
  verify,
  withAccounts,
  withGuardedLogin,
  withLogin,
  withoutReferrer,
} from './sites.js';
import {
  form,
  link,
  page,
  PAY,
  redirect,
  script,
  scripted,
  SHOP,
  SSO,
  text,
  tokenFor,
  WIDGET,
} from './web.js';

/** The crawler opens a page that redirects, so nothing but `Location` ties the two sites. */
export const SINGLE_SIGN_ON = {
  chain: gatewayChain,
  sites: () => ({
    [SHOP]: withAccounts({
      '/login': (asked) => redirect(`${SSO}/authorize?token=${tokenFor(asked)}`),
      '/callback': bound((asked) => withLogin(asked, redirect('/welcome'))),
    }),
    [SSO]: (asked) =>
      asked.method === 'POST'
        ? redirect(`${SHOP}/callback?token=${tokenFor(asked)}`)
        : bound(() => page('form', form('/consent')))(asked),
  }),
  browse: async ({ open, click }) => {
    const first = await open(`${SHOP}/login`);
    return first === 'form' ? [await click(), await open(`${SHOP}/orders`)] : [first];
  },
  sees: [SIGNED_IN, SIGNED_IN],
};

/** The login's cookie is `SameSite=Lax`, so the POST comes without it. */
export const POST_BACK = {
  sites: () => ({
    [SHOP]: withGuardedLogin({
      '/checkout': () => page('checkout', link(`${PAY}/`)),
      '/paid': () => redirect('/receipt'),
    }),
    [PAY]: () => page('pay', form(`${SHOP}/paid`)),
  }),
  browse: async (visitor) => [
    await signIn(visitor),
    await visitor.open(`${SHOP}/checkout`),
    await visitor.click(),
    await visitor.click(),
  ],
  sees: [SIGNED_IN, 'checkout', 'pay', SIGNED_IN],
};

/** The frame gets a token for its own address, and the page must post it from the same. */
export const FRAMED_CHALLENGE = {
  sites: () => ({
    [SHOP]: withoutReferrer((asked) => {
      if (asked.path === '/verify') return verify(asked);
      if (isCleared(asked)) return page('whole');
      return challenge(
        `await post('/verify', await message())`,
        `<iframe src=${WIDGET}/></iframe>`,
      );
    }),
    [WIDGET]: (asked) =>
      asked.path === '/solve'
        ? text(tokenFor(asked))
        : scripted(`parent.postMessage(await post('/solve'), '*'); await never`),
  }),
  browse: ({ open }) => open(`${SHOP}/`),
  sees: 'whole',
};

/** A crawl of five pages. From the third on, `gate` may answer in the site's place. */
export const fromThirdPage = (gate) => ({
  sites: () => ({
    [SHOP]: givingCookie((asked) => {
      if (asked.path === '/verify') return verify(asked);
      return (Number(asked.path.slice(1)) >= 3 && gate(asked)) || page('whole');
    }),
  }),
  browse: ({ crawl }) => crawl(SHOP, 5),
  sees: times(5, 'whole'),
});

/** Both hops are challenged, so only the reload shows that the datacenter never passes. */
export const CHALLENGE_LOOP = fromThirdPage(
  (asked) => (isDatacenter(asked) || !isCleared(asked)) && challengeFor(asked),
);

export function expectToMoveSoon(requests) {
  const pages = pagesIn(requests);
  const served = pages.filter(({ status }) => status === 200);
  expect(routeOf(served)).toEqual([...times(2, DATACENTER), ...times(3, RESIDENTIAL)]);
  const wasted = pages.filter((asked) => isDatacenter(asked) && asked.status !== 200);
  expect(wasted.length).toBeLessThanOrEqual(2);
}

const WORKER = `onfetch = (event) => event.respondWith(fetch(event.request))`;
const REGISTER = `
  await navigator.serviceWorker.register('/worker.js');
  await navigator.serviceWorker.ready;
  return 'installed'`;

export const BEHIND_SERVICE_WORKER = {
  block: [{ resourceTypes: ['fetch'] }],
  sites: () => ({
    [SHOP]({ path }) {
      if (path === '/worker.js') return script(WORKER);
      if (path === '/') return scripted(REGISTER, link('/clicked'));
      return scripted(`return navigator.serviceWorker.controller ? 'behind it' : 'without it'`);
    },
  }),
  browse: async ({ open, click }) => [
    await open(`${SHOP}/`),
    await click(),
    await open(`${SHOP}/opened`),
  ],
  sees: ['installed', 'behind it', 'behind it'],
};
