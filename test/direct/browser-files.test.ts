import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { LOOPBACK_ALIASES } from '../support/requirements.js';
import {
  CDN,
  redirect,
  script,
  scripted,
  SHOP,
  text,
  tokenFor,
  withCookie,
  withHeaders,
} from '../visits/web.js';
import { cached, gallery, lasting, numbered, picture } from './assets.js';
import { opening, useComparison } from './compare.js';

const EMPTY_WASM = Buffer.from('0061736d01000000', 'hex');
const all = (paths, route) => Object.fromEntries(paths.map((path) => [path, route]));

describeWith(['chromium', LOOPBACK_ALIASES], 'Assets in Chromium', () => {
  const compare = useComparison();
  const visit = (sites) => compare({ sites, browse: opening(SHOP) });

  test('files that a script fetches go direct, and its calls do not', async () => {
    const home = scripted(`
      const prefetch = Object.assign(document.createElement('link'), { rel: 'prefetch', href: '/next.js' });
      await next(document.head.appendChild(prefetch), 'load');
      await WebAssembly.instantiateStreaming(fetch('/codec.wasm'));
      const request = new XMLHttpRequest();
      request.open('GET', '${CDN}/1.ts');
      request.send();
      await next(request, 'load');
      const answers = await Promise.all([
        call('/icons.svg'),
        call('${CDN}/2.m4s'),
        call('/3.m4s', { headers: { Range: 'bytes=0-' } }),
        call('/cart.js'),
        call('/products.json'),
        call('/scan.png', { headers: { Authorization: 'Bearer key' } }),
        call('/map.png', { headers: { 'X-Api-Key': 'key' } }),
      ]);
      return [request.responseText, ...answers].join(' ');`);
    const file = ({ path }) =>
      lasting(path === '/codec.wasm' ? text(EMPTY_WASM, 'application/wasm') : text(path));

    const { seen, routes } = await visit(() => ({
      [SHOP]: (asked) => (asked.isPage ? withCookie('sid=in', home) : file(asked)),
      [CDN]: (asked) => withHeaders({ 'Access-Control-Allow-Origin': '*' }, file(asked)),
    }));
    expect(seen).toBe('/1.ts /icons.svg /2.m4s /3.m4s /cart.js /products.json /scan.png /map.png');
    expect(routes).toEqual({
      ...all(['/next.js', '/codec.wasm', '/icons.svg', '/1.ts', '/2.m4s', '/3.m4s'], 'direct'),
      ...all(['/', '/cart.js', '/products.json', '/scan.png', '/map.png'], 'paid'),
    });
  });

  test("a service worker's precache goes direct, but for its page and its data", async () => {
    const home = scripted(`
      await navigator.serviceWorker.register('/worker.js');
      await navigator.serviceWorker.ready;
      const kept = await (await caches.open('all')).matchAll();
      return (await Promise.all(kept.map((answer) => answer.text()))).sort().join(' ');`);
    // Libraries ask with `reload`, which adds fields to the request.
    const worker = script(`
      const files = ['/app.css', '/app.js', '/data.json', '/logo.png', '/offline.html'];
      const fresh = new Request('/vendor.js?revision=2', { cache: 'reload' });
      oninstall = (event) => event.waitUntil(caches.open('all').then((all) => all.addAll([...files, fresh])));`);
    const shop = ({ isPage, path }) => {
      if (isPage) return withCookie('sid=in', home);
      return path === '/worker.js' ? worker : lasting(text(path));
    };

    const { seen, routes } = await visit(() => ({ [SHOP]: shop }));
    expect(seen).toBe('/app.css /app.js /data.json /logo.png /offline.html /vendor.js');
    expect(routes).toMatchObject({
      ...all(['/app.css', '/app.js', '/logo.png', '/vendor.js'], 'direct'),
      ...all(['/data.json', '/offline.html'], 'paid'),
    });
  });

  test('an image service costs one image at most, and a lasting `private` none', async () => {
    const served = numbered(8, (n) => `${CDN}/image?id=${n}&width=300`);
    const photos = numbered(8, (n) => `/photos/${n}.jpg`);
    const { seen, requests, direct, routes } = await visit(() => ({
      [SHOP]: ({ isPage }) =>
        isPage
          ? withCookie('sid=in', gallery([...served, ...photos]))
          : cached('private, max-age=2592000', picture()),
      [CDN]: () => lasting(picture()),
    }));
    expect(seen).toBe(numbered(16, () => 1).join(' '));
    expect(routes).toMatchObject(all(photos, 'direct'));
    const ofService = ({ site }) => site === CDN;
    expect(requests.filter(ofService)).toHaveLength(8);
    expect(direct.filter(ofService).length).toBeGreaterThanOrEqual(7);
  });

  test("a `no-store` script answers for the page's address", async () => {
    const { seen } = await visit(() => ({
      [SHOP]: ({ from }) =>
        scripted(
          `await next(window, 'load'); return country === '${from}' ? 'same' : 'foreign'`,
          `<script src="${CDN}/country.js"></script>`,
        ),
      [CDN]: ({ from }) => cached('no-store', script(`var country = '${from}'`)),
    }));
    expect(seen).toBe('same');
  });

  test("a form's code image keeps the cookie that it sets", async () => {
    const form = scripted(
      `await next(window, 'load'); return post('/check', document.images[0].naturalWidth)`,
      '<img src=/code.png>',
    );
    const { seen } = await visit(() => {
      let code = 10;
      const shop = ({ isPage, path, cookies, body }) => {
        if (isPage) return form;
        if (path === '/check') return text(cookies.code === String(body) ? 'right' : 'wrong');
        code++;
        return withCookie(`code=${code}`, cached('no-cache', picture(code)));
      };
      return { [SHOP]: shop };
    });
    expect(seen).toBe('right');
  });

  test.each(['no-store', 'no-cache'])(
    "a `%s` stylesheet clears the page's address",
    async (policy) => {
      const home = scripted(
        `await next(window, 'load'); return call('/prices')`,
        '<link rel=stylesheet href=/clear.css>',
      );
      const { seen } = await visit(() => {
        const cleared = new Set();
        const shop = ({ isPage, path, from }) => {
          if (isPage) return home;
          if (path === '/prices') return text(cleared.has(from) ? 'prices' : 'not a browser');
          cleared.add(from);
          return cached(policy, text('', 'text/css'));
        };
        return { [SHOP]: shop };
      });
      expect(seen).toBe('prices');
    },
  );

  /** A page of images that are signed for its address. Any other gets `refuse(path)`. */
  const signedLinks = (paths, refuse) => () => ({
    [SHOP]: (asked) => gallery(paths.map((path) => `${CDN}${path}?sig=${tokenFor(asked)}`)),
    [CDN]: (asked) => {
      if (asked.path === '/placeholder.png') return lasting(picture(9));
      return asked.query.sig === tokenFor(asked) ? lasting(picture()) : refuse(asked.path);
    },
  });

  test('a signed link is whole, where another address gets a 404 or a placeholder', async () => {
    const refuse = (path) => (path === '/a.png' ? { status: 404 } : redirect('/placeholder.png'));
    const { seen } = await visit(signedLinks(['/a.png', '/b.png'], refuse));
    expect(seen).toBe('1 1');
  });

  test('of 24 signed links that are each 403 direct, 8 at most are tried', async () => {
    const paths = numbered(24, (n) => `/photos/${n}.jpg`);
    const { seen, direct } = await visit(signedLinks(paths, () => ({ status: 403 })));
    expect(seen).toBe(paths.map(() => 1).join(' '));
    expect(direct.length).toBeLessThanOrEqual(8);
  });
});
