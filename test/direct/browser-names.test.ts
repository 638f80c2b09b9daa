import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { LOOPBACK_ALIASES } from '../support/requirements.js';
import { ROUNDCUBE, startRoundcube } from '../visits/roundcube.js';
import {
  CDN,
  script,
  scripted,
  SHOP,
  text,
  tokenFor,
  WIDGET,
  withCookie,
  withHeaders,
} from '../visits/web.js';
import { cached, gallery, lasting, picture } from './assets.js';
import { opening, textOf, useComparison } from './compare.js';

describeWith(['chromium', LOOPBACK_ALIASES], 'What names a visitor in Chromium', () => {
  const compare = useComparison();

  test("a URL that holds a cookie's value is paid, on any site", async () => {
    const uuid = '3f2b8c1e-7a4d-4e9b-b6c5-91d0e7a2f648';
    const session = '8A1F0C77D2E94B35A6C0';
    const client = '1846203957.1766608000';
    const twice = (value) => encodeURIComponent(encodeURIComponent(value));
    const urls = [
      `${WIDGET}/tr?uid=${uuid}`,
      `${WIDGET}/u/${uuid}/a.png`,
      `${SHOP}/b.png;jsessionid=${session}`,
      `${WIDGET}/c.png?next=${twice(`/sync?id=${session}`)}`,
      `${WIDGET}/d.png?cid=${client}`,
      `${CDN}/logo.png`,
    ];
    const home = [`uid=${uuid}`, `sid=${session}`, `stats=v1.2.${client}`].reduce(
      (answer, cookie) => withCookie(cookie, answer),
      gallery(urls, `<script src="${WIDGET}/tag.js?u=${uuid}"></script>`),
    );
    const asset = ({ path }) => lasting(path === '/tag.js' ? script('') : picture());

    const { seen, direct } = await compare({
      sites: () => ({
        [SHOP]: (asked) => (asked.isPage ? home : asset(asked)),
        [WIDGET]: asset,
        [CDN]: asset,
      }),
      browse: opening(SHOP),
    });
    expect(seen).toBe('1 1 1 1 1 1');
    expect(direct.map(({ url }) => url)).toEqual(['/logo.png']);
  });

  test('a pixel whose id is in no cookie is paid, once', async () => {
    const pixel = text('<svg xmlns="http://www.w3.org/2000/svg" width="1"/>', 'image/svg+xml');
    const tracked = (answer) => withCookie('seen=1', cached('no-store', answer));
    const { seen, routes } = await compare({
      sites: () => ({
        [SHOP]: () =>
          gallery(
            [`${WIDGET}/collect?id=k7`, `${WIDGET}/sync/id=k7`, `${WIDGET}/p.gif?id=k7&on=load`],
            `<script src="${WIDGET}/tag?id=k7"></script>`,
          ),
        [WIDGET]: ({ path }) => tracked(path === '/tag' ? script('') : pixel),
      }),
      browse: opening(SHOP),
    });
    expect(seen).toBe('1 1 1');
    expect(routes).toMatchObject({
      '/collect': 'paid',
      '/sync/id=k7': 'paid',
      '/p.gif': 'paid',
      '/tag': 'paid',
    });
  });

  test("a mailbox's token and its owner's address are paid, and its skin is not", async () => {
    const urls = [
      '/?_task=mail&_action=get&_token=Zq3LmT0pXw9RbV2cKd7N&_part=2',
      '/?_task=mail&_action=get&_token=Zq3LmT0pXw9RbV2cKd7N&_part=3',
      '/?_action=photo&_email=ada%40example.org',
      '/photo.png?of=ada%40example.org',
      '/skins/logo.svg?s=1700000000',
    ];
    const mail = ({ isPage, path, cookies }) => {
      if (isPage) return withCookie('sid=in', cached('private, no-store', gallery(urls)));
      if (path.startsWith('/skins/')) return lasting(picture());
      return cookies.sid ? cached('private, max-age=86400', picture(2)) : { status: 403 };
    };
    const { seen, direct } = await compare({
      sites: () => ({ [SHOP]: mail }),
      browse: opening(SHOP),
    });
    expect(seen).toBe('2 2 2 2 1');
    expect(direct.map(({ path }) => path)).toEqual(['/skins/logo.svg']);
  });

  test("a private repository's images are paid, and its host's own are not", async () => {
    const repository = '/ada/secret-plans';
    const files = ['raw/branch/main/a.png', 'raw/branch/main/b.png', 'media/branch/main/c.png'];
    const urls = [...files.map((file) => `${repository}/${file}`), '/assets/img/logo.svg'];
    const forge = ({ isPage, path, cookies }) => {
      if (isPage)
        return withCookie('sid=in', cached('max-age=0, private, must-revalidate', gallery(urls)));
      if (path.startsWith('/assets/')) return cached('private, max-age=21600', picture());
      return cookies.sid ? cached('private, max-age=21600', picture(2)) : { status: 404 };
    };
    const { seen, direct, routes } = await compare({
      sites: () => ({ [SHOP]: forge }),
      browse: opening(SHOP + repository),
    });
    expect(seen).toBe('2 2 2 1');
    expect(routes['/assets/img/logo.svg']).toBe('direct');
    expect(textOf(direct)).not.toContain('secret-plans');
  });

  const asImage = `await Object.assign(new Image(), { src: '/picture' }).decode();`;
  const asData = `await call('/picture');`;

  test.each([
    ['an image to a fetch', asImage + asData, 'direct paid'],
    ['a fetch to an image', asData + asImage, 'paid direct'],
  ])('an ETag does not cross from %s', async (_, steps, route) => {
    const tagFor = (asked) => `"${tokenFor(asked)}"`;
    const shop = (asked) => {
      if (asked.isPage) return scripted(`${steps} return 'whole'`);
      const isKnown = asked.headers['if-none-match'] === tagFor(asked);
      const answer = isKnown ? { status: 304 } : picture();
      return withHeaders({ ETag: tagFor(asked) }, cached('no-cache', answer));
    };
    const { seen, requests, routes, straight } = await compare({
      // Chromium caches nothing from a site whose certificate it was told to ignore.
      kind: 'plain',
      sites: () => ({ [SHOP]: shop }),
      browse: opening(SHOP.replace('https', 'http')),
    });
    expect(seen).toBe('whole');
    expect(straight.requests.at(-1).status, 'left alone, the browser sends it back').toBe(304);
    expect(routes['/picture']).toBe(route);
    for (const asked of requests)
      expect(textOf([asked]).replaceAll(tokenFor(asked), '')).not.toContain('for-127');
  });

  describeWith(['php', ROUNDCUBE], 'signed in to Roundcube', () => {
    test('neither the token nor the address goes direct, and its scripts do', async () => {
      const roundcube = await startRoundcube();
      let token;
      const { seen, direct, routes } = await compare({
        sites: () => ({ [SHOP]: roundcube }),
        async browse({ newTab, withPort }) {
          const tab = await newTab();
          await tab.goto(withPort(SHOP));
          await tab.fill('[name=_user]', 'lovelace@example.org');
          await tab.fill('[name=_pass]', 'secret');
          await tab.press('[name=_pass]', 'Enter');
          await tab.waitForURL(/_task=mail/);
          token = await tab.evaluate('rcmail.env.request_token');
          // The mailbox is empty, so this asks for what a message would: its sender's photo, and a part.
          const urls = [
            '/?_task=addressbook&_action=photo&_email=lovelace%40example.org',
            `/?_task=mail&_action=get&_mbox=INBOX&_uid=1&_token=${token}&_part=2`,
          ];
          return tab.evaluate(async (urls) => {
            const shown = urls.map((src) => Object.assign(new Image(), { src }));
            await Promise.allSettled(shown.map((image) => image.decode()));
            return { task: window.rcmail.env.task, hasPhoto: shown[0].naturalWidth > 0 };
          }, urls);
        },
      });
      expect(seen).toEqual({ task: 'mail', hasPhoto: true });
      expect(textOf(direct)).not.toMatch(new RegExp(`lovelace|${token}`));
      expect(routes['/program/js/app.min.js']).toMatch(/^direct( direct)*$/);
    });
  });
});
