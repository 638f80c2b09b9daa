import { beforeAll, expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { LOOPBACK_ALIASES } from '../support/requirements.js';
import { NEWS as WIKI } from '../visits/web.js';
import { textOf, useComparison } from './compare.js';
import {
  ARTICLES,
  DOKUWIKI,
  MEDIAWIKI,
  PASSWORD,
  signInToMediaWiki,
  startDokuWiki,
  startMediaWiki,
} from './wikis.js';

/** Runs in the page. The two runs are on different ports, so those are left out. */
function describePage() {
  const portless = (text) => text.replaceAll(location.port, '');
  const styleOf = (element) => {
    const { display, color, backgroundColor, backgroundImage, font } = getComputedStyle(element);
    return portless(
      [element.tagName, display, color, backgroundColor, backgroundImage, font].join(' '),
    );
  };
  return {
    text: portless(document.body.innerText),
    images: [...document.images].map(({ src, naturalWidth }) => [
      src.replace(location.origin, '').replace(/&\d+$/, ''),
      naturalWidth,
    ]),
    styles: [...document.body.querySelectorAll('*')].map(styleOf),
  };
}

function loadLazyImages() {
  for (const image of document.images) image.loading = 'eager';
  return Promise.allSettled([...document.images].map((image) => image.decode())).then(() => {});
}

/** Describes the page that `act` leads to, once it `isReady` and has nothing more to load. */
async function pageAfter(tab, act, isReady = () => true) {
  const errors = [];
  const loading = new Set();
  tab.on('pageerror', ({ message }) => errors.push(message));
  tab.on('response', (answer) => {
    if (answer.status() >= 400) errors.push(`${answer.status()} ${new URL(answer.url()).pathname}`);
  });
  tab.on('request', (asked) => loading.add(asked));
  for (const end of ['requestfinished', 'requestfailed'])
    tab.on(end, (asked) => loading.delete(asked));

  await act();
  await tab.waitForFunction(isReady);
  await tab.evaluate(loadLazyImages);
  // Styles are read first, as that starts the loading of the images that they name.
  await tab.evaluate(describePage);
  await expect.poll(() => loading.size, { interval: 20 }).toBe(0);
  return { ...(await tab.evaluate(describePage)), errors: errors.sort() };
}

/** Opens each URL in a fresh context, as a crawler does, so that the browser's cache saves nothing. */
async function crawl({ newTab, withPort }, urls, { cookies = [], isReady } = {}) {
  const pages = [];
  for (const url of urls) {
    const tab = await newTab();
    await tab.context().addCookies(cookies);
    pages.push(await pageAfter(tab, () => tab.goto(withPort(url)), isReady));
    await tab.context().close();
  }
  return pages;
}

function expectWhole(pages) {
  for (const { images, errors } of pages) {
    expect(errors).toEqual([]);
    expect(images.filter(([, width]) => width === 0)).toEqual([]);
  }
}

/** For the message of a missed target. */
const reasonsIn = (traffic) =>
  [
    ...new Set(
      traffic.filter(({ whyPaid }) => whyPaid).map(({ url, whyPaid }) => `${url}: ${whyPaid}`),
    ),
  ].join('\n');

describeWith(['chromium', 'php', LOOPBACK_ALIASES], 'Real wikis in Chromium', () => {
  const compare = useComparison();

  describeWith([DOKUWIKI], 'DokuWiki', () => {
    let sites;
    beforeAll(async () => {
      const wiki = await startDokuWiki();
      sites = () => ({ [WIKI]: wiki });
    });

    test('signed out, 85% of the bytes are saved', async () => {
      const urls = ARTICLES.map((name) => `${WIKI}/doku.php?id=${name.toLowerCase()}`);
      const { seen, saved, traffic } = await compare({
        sites,
        browse: (browser) => crawl(browser, urls),
      });
      expectWhole(seen);
      expect(seen[0].text).toContain('Redistribution and use');
      expect(saved, reasonsIn(traffic)).toBeGreaterThanOrEqual(0.85);
    });

    test('signed in, a private medium is shown', async () => {
      const { seen, direct } = await compare({
        sites,
        async browse({ newTab, withPort }) {
          const tab = await newTab();
          // A guest's public medium proves the kind, so the private one is not simply left paid.
          await tab.goto(withPort(`${WIKI}/doku.php?id=bsd`));
          await tab.goto(withPort(`${WIKI}/doku.php?id=staff:plans&do=login`));
          await tab.fill('[name=u]', 'ada');
          await tab.fill('[name=p]', PASSWORD);
          return pageAfter(tab, async () => {
            await tab.press('[name=p]', 'Enter');
            await tab.waitForURL(/id=staff:plans$/);
          });
        },
      });
      expectWhole([seen]);
      expect(seen.images.join()).toContain('media=staff:plan.png');
      expect(textOf(direct)).not.toMatch(/cookie/i);
    });
  });

  describeWith([MEDIAWIKI], 'MediaWiki', () => {
    const account = 'Ada Lovelace';
    const isReady = () => {
      const loader = window.mw?.loader;
      if (!loader?.getModuleNames) return false;
      const isBusy = (name) => /loading|loaded|executing/.test(loader.getState(name));
      return loader.getState('user') === 'ready' && !loader.getModuleNames().some(isBusy);
    };

    test("signed in, 90% of the bytes are saved, and the account's name is never direct", async () => {
      const wiki = await startMediaWiki(account);
      const cookies = await signInToMediaWiki(wiki, WIKI, account);
      const urls = ARTICLES.map((name) => `${WIKI}/index.php?title=${name}`);
      const { seen, saved, traffic, requests, direct } = await compare({
        sites: () => ({ [WIKI]: wiki }),
        browse: (browser) => crawl(browser, urls, { cookies, isReady }),
      });
      expectWhole(seen);
      for (const { text, styles } of seen) {
        expect(text).toContain('(my script)');
        expect(styles.join()).toContain('rgb(1, 2, 3)');
      }
      expect(requests.map(({ query }) => query.user)).toContain(account);
      expect(textOf(direct)).not.toMatch(/lovelace/i);
      expect(saved, reasonsIn(traffic)).toBeGreaterThanOrEqual(0.9);
    });
  });
});
