// A visit moves only on evidence that another exit does better.
import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { chromium } from './browsers.js';
import { exitsOf, pagesIn, requestsFor, routeOf, times, useBrowser } from './harness.js';
import { DATACENTER, RESIDENTIAL } from './network.js';
import {
  givingCookie,
  loginOf,
  refusingDatacenter,
  SIGNED_IN,
  signIn,
  withAccounts,
} from './sites.js';
import { page, refusal, scripted, SHOP, text, tokenFor, withCookie } from './web.js';

/** Answers 502 the first time, whoever asks. */
function failingOnce(site) {
  let asks = 0;
  return (asked) => (asks++ === 0 ? refusal(502) : site(asked));
}

describeWith(['chromium'], 'a visit stays on the datacenter', () => {
  const judge = useBrowser(chromium);

  test("after a call that is 403 for all guests, and renews a load balancer's cookie", async () => {
    const requests = await judge({
      sites: () => ({
        [SHOP]: ({ isPage }) =>
          withCookie('balancer=1', isPage ? scripted(`return call('/api/me')`) : refusal(403)),
      }),
      browse: ({ crawl }) => crawl(SHOP, 3),
      sees: times(3, '403'),
    });
    expect(routeOf(pagesIn(requests))).toEqual(times(3, DATACENTER));
  });

  test('after one passing 502 on a beacon', async () => {
    const requests = await judge({
      sites() {
        const beacon = failingOnce(() => ({ status: 204 }));
        const article = scripted(`await call('/beacon', { keepalive: true }); return 'whole'`);
        return { [SHOP]: givingCookie((asked) => (asked.isPage ? article : beacon(asked))) };
      },
      browse: ({ crawl }) => crawl(SHOP, 3),
      sees: times(3, 'whole'),
    });
    expect(exitsOf(requests)).toEqual([DATACENTER]);
  });

  test('after one passing 502 on a signed-in page', async () => {
    const requests = await judge({
      kind: 'tls',
      sites: () => ({
        [SHOP]: withAccounts({ '/orders': failingOnce((asked) => page(loginOf(asked))) }),
      }),
      async browse(visitor) {
        await signIn(visitor);
        // Straight, the 502 reaches the visitor, who asks again.
        const orders = await visitor.open(`${SHOP}/orders`);
        const again = orders === '502' ? await visitor.open(`${SHOP}/orders`) : orders;
        return [again, await visitor.open(`${SHOP}/cart`)];
      },
      sees: [SIGNED_IN, SIGNED_IN],
    });
    expect(exitsOf(requests)).toEqual([DATACENTER]);
  });

  test('after a signed-in page that is 403 for everybody', async () => {
    const requests = await judge({
      sites: () => ({ [SHOP]: withAccounts({ '/admin': () => refusal(403) }) }),
      browse: async (visitor) => [
        await signIn(visitor),
        await visitor.open(`${SHOP}/admin`),
        await visitor.open(`${SHOP}/orders`),
      ],
      sees: [SIGNED_IN, '403', SIGNED_IN],
    });
    expect(routeOf(requestsFor('/orders', requests))).toEqual([DATACENTER]);
  });

  test('where a call gets 429 and a bound token, and the page posts a proof', async () => {
    const script = `
      const refused = await fetch('/api');
      await post('/proof', await refused.text());
      return call('/api')`;
    const requests = await judge({
      sites() {
        const proven = new Set();
        return {
          [SHOP](asked) {
            if (asked.isPage) return scripted(script);
            if (String(asked.body) === tokenFor(asked)) proven.add(asked.from);
            if (asked.path === '/proof') return text('noted');
            return proven.has(asked.from) ? text('whole') : { status: 429, body: tokenFor(asked) };
          },
        };
      },
      browse: ({ open }) => open(`${SHOP}/`),
      sees: 'whole',
    });
    expect(requests.at(-1)).toMatchObject({ path: '/api', from: DATACENTER });
  });

  test.each([
    ['a link element', '<link rel=prefetch href=/guarded>'],
    [
      'speculation rules',
      '<script type=speculationrules>{"prefetch":[{"urls":["/guarded"]}]}</script>',
    ],
  ])('after a prefetch, by %s, of a page that refuses it', async (_, html) => {
    const requests = await judge({
      sites() {
        let onPrefetch;
        const prefetched = new Promise((resolve) => (onPrefetch = resolve));
        const shop = givingCookie(({ path }) => {
          if (path === '/guarded') onPrefetch(text('prefetched'));
          if (path === '/once-prefetched') return prefetched;
          return path === '/api' ? text('fresh') : page('whole', path === '/' ? html : '');
        });
        return { [SHOP]: refusingDatacenter(shop, '/guarded') };
      },
      browse: async ({ open, run }) => [
        await open(`${SHOP}/`),
        await run(`call('/once-prefetched')`),
        await run(`call('/api')`),
        await open(`${SHOP}/next`),
      ],
      sees: ['whole', 'prefetched', 'fresh', 'whole'],
    });
    const dear = requests.filter(({ from }) => from === RESIDENTIAL);
    expect(dear.map(({ path }) => path)).toEqual(['/guarded']);
  });
});
