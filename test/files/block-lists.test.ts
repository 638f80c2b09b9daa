import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseBlockList } from '../../src/rules/lists/block-list.js';
import { hasDomain } from '../../src/rules/lists/domain-set.js';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { request } from '../support/clients.js';
import { chainOf, startCli, startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { writeFiles } from './support.js';

const EASYLIST = '/usr/share/chromium/extensions/ublock-origin/assets/thirdparties/easylist';
const FROM_SHOP = { referer: 'https://shop.example/' };

async function blocking(...texts) {
  const { path } = writeFiles({ ...texts });
  const daemon = await startDaemon({}, { blockList: texts.map((_, index) => path(`${index}`)) });
  return { daemon, path, filterFor: filtersOf(daemon) };
}

const filtersOf =
  (daemon) =>
  async (url, resourceType = 'script', headers = FROM_SHOP) =>
    (await daemon.client.explain({ url, resourceType, headers })).filter;

test('a hosts file blocks its names, and not their sub-domains or its own machine', async () => {
  const { filterFor } = await blocking(
    '# Title\n127.0.0.1 localhost\n::1 ip6-localhost\n0.0.0.0 0.0.0.0\n0.0.0.0\tAds.test bücher.test # two\n',
  );
  const hosts = ['ads.test', 'xn--bcher-kva.test', 'a.ads.test', 'localhost'];
  expect(await Promise.all(hosts.map((host) => filterFor(`https://${host}/`)))).toEqual([
    'ads.test',
    'xn--bcher-kva.test',
    undefined,
    undefined,
  ]);
});

test('a domain blocks its sub-domains too', async () => {
  const { filterFor } = await blocking('My list\nads.test\n*.cdn.test\n"quoted.test",,\n');
  const hosts = ['a.b.ads.test', 'bads.test', 'cdn.test', 'a.cdn.test', 'quoted.test'];
  expect(await Promise.all(hosts.map((host) => filterFor(`https://${host}/`)))).toEqual([
    '*.ads.test',
    undefined,
    undefined,
    '*.cdn.test',
    'quoted.test',
  ]);
});

describe('Adblock filters', () => {
  const FILTERS = [
    '[Adblock Plus 2.0]',
    '! Title: ours',
    '||ads.test^$third-party',
    '/pixel.gif?$image',
    '||forced.test^$important',
    '/track[0-9]+/$domain=shop.example',
    '||live.test^$websocket',
    '@@||ads.test/needed.js',
    '@@||friend.example^$document',
    'shop.example##.banner',
    '||csp.test^$csp=script-src',
    '||swap.test^$redirect=noop.js',
    '||pop.test^$popup',
    '/a(?=b)/',
  ].join('\n');

  test('go by type, party and page, and by the exceptions of every list', async () => {
    const { filterFor } = await blocking(FILTERS, '@@||ads.test/mine.js\n@@||forced.test^\n');
    const own = { referer: 'https://www.ads.test/' };
    const cases = [
      [['https://ads.test/a.js'], '||ads.test^$third-party'],
      [['https://ads.test/a.js', 'script', own], undefined],
      [
        ['https://ads.test/a.js', 'script', { 'sec-fetch-site': 'cross-site' }],
        '||ads.test^$third-party',
      ],
      [['https://ads.test/a.js', 'script', { referer: 'https://friend.example/' }], undefined],
      [['https://ads.test/needed.js'], undefined],
      [['https://ads.test/mine.js'], undefined],
      [['https://forced.test/'], '||forced.test^$important'],
      [['https://a.test/pixel.gif?1', 'image'], '/pixel.gif?$image'],
      [['https://a.test/pixel.gif?1', 'fetch'], undefined],
      [['https://a.test/track12'], '/track[0-9]+/$domain=shop.example'],
      [['https://a.test/track12', 'script', own], undefined],
      [['wss://live.test/', 'websocket'], '||live.test^$websocket'],
      [['https://swap.test/'], undefined],
      [['https://ads.test/', 'document'], undefined],
      [
        ['https://ads.test/', 'document', { ...FROM_SHOP, 'sec-fetch-dest': 'iframe' }],
        '||ads.test^$third-party',
      ],
    ];
    const found = await Promise.all(
      cases.map(async ([asked]) => [asked, await filterFor(...asked)]),
    );
    expect(found).toEqual(cases);
  });

  test('that cannot apply in a proxy are counted', async () => {
    expect(await parseBlockList(FILTERS)).toMatchObject({ domains: 0, filters: 7, passedOver: 5 });
  });

  test('cannot be stalled by a URL', async () => {
    const { filterFor } = await blocking('/(a+)+b/\n/aa*aa*aa*aa*aa*aa*aa*c\n');
    expect(await filterFor(`https://x.test/${'a'.repeat(2_000)}`)).toBeUndefined();
    expect(await filterFor('https://x.test/ab')).toBe('/(a+)+b/');
  });
});

describe('as in an ad blocker on Chromium', () => {
  test("$badfilter cancels another list's filter, domain or exception", async () => {
    const { filterFor } = await blocking(
      '||a.test^$third-party\n||b.test^$important\nc.test\n||d.test^\n@@||d.test/x\n||e.test^\n',
      '||a.test^$3p,badfilter\n||b.test^$important,badfilter\n||c.test^$badfilter\n@@||d.test/x$badfilter\n||e.test^$image,badfilter\n',
    );
    const hosts = ['a.test', 'b.test', 'c.test', 'www.c.test', 'd.test', 'e.test'];
    const found = await Promise.all(hosts.map((host) => filterFor(`https://${host}/x`)));
    expect(found).toEqual([undefined, undefined, undefined, undefined, '||d.test^', '||e.test^']);
  });

  test('only the branches of !#if that hold are read', async () => {
    const { filterFor } = await blocking(
      `!#if env_firefox
        ||a.test^
        !#if env_chromium
          b.test
        !#else
          c.test
        !#endif
      !#else
        ||d.test^
        !#if (env_chromium && !env_mobile)
          e.test
        !#else
          @@||d.test^
        !#endif
      !#endif
      ||f.test^`,
    );
    const found = await Promise.all(
      [...'abcdef'].map((name) => filterFor(`https://${name}.test/`)),
    );
    expect(found).toEqual([undefined, undefined, undefined, '||d.test^', 'e.test', '||f.test^']);
  });
});

describe('the lists of other tools', () => {
  const [HOST, SUBDOMAINS] = ['ads.test', '*.ads.test'];
  const BOTH = [HOST, SUBDOMAINS];
  const FORMS = /the forms that are read are a hosts file/;

  test.each([
    ["payload:\n  - 'ads.test'\n", [HOST]],
    ["# Ads\n---\npayload: # all\n  # why\n  - '+.ads.test' # this\n", BOTH],
    ['payload:\n- ".ads.test"\n', [SUBDOMAINS]],
    ['payload:\n  - DOMAIN-SUFFIX,ads.test\n  - DOMAIN-KEYWORD,ads\n', BOTH],
    ['payload:\n  - DOMAIN,ads.test\n', [HOST]],
    ["payload: [ads.test, '*.ads.test']\n", BOTH],
    ['+.ads.test\n', BOTH],
    ['local=/ads.test/\n', BOTH],
    ['server=/other.test/ads.test/\n', BOTH],
    ['address=/ads.test/#\n', BOTH],
    ['address=/.ads.test/0.0.0.0 # why\naddress=/ads.test/::\n', BOTH],
    ['local=/other.test/\nserver=/ads.test/#\n', []],
    ['local=/other.test/\naddress=/ads.test/192.0.2.1\n', []],
    ['["ads.test"]', BOTH],
    ['// Ours\n[\n  "ads.test",\n  # "cdn.test",\n]\n', BOTH],
    ['{\n"name": "cdn.test",\n"domains": [\n"ads.test"\n]\n}', BOTH],
    ['Title: ours\nads.test\n', BOTH],
  ])('%j holds %j', async (text, entries) => {
    const { hosts, filters, warnings } = await parseBlockList(text);
    const held = [...BOTH, 'cdn.test'].filter((entry) => hasDomain(hosts, entry));
    expect([held, filters, warnings]).toEqual([entries, 0, []]);
  });

  const CATEGORIES = {
    categories: {
      Advertising: [{ Ads: { 'https://ads.test/': ['ads.test'] } }],
      Content: [{ Cdn: { 'https://cdn.test/': ['cdn.test'] } }],
    },
  };

  test.each([
    JSON.stringify(CATEGORIES, null, 2),
    `# Ours\n${JSON.stringify(CATEGORIES)}`,
    JSON.stringify({ ads: ['ads.test'], cdn: ['cdn.test'] }, null, 2),
    JSON.stringify([{ domain: 'cdn.test', category: 'cdn' }], null, 2),
    '[\n"ads.test",\n"cdn.te',
    'ads:\n  - ads.test\ncdn:\n  - cdn.test\n',
    'payload:\n  - ads.test\nallow:\n  - cdn.test\n',
    'ads = [\n  "ads.test",\n]\ncdn = [\n  "cdn.test",\n]\n',
  ])('%j is refused, with the forms that are read', async (text) => {
    await expect(parseBlockList(text)).rejects.toThrow(FORMS);
  });

  test.each([
    ['a.test\nb.test CNAME .\nc.test CNAME .\n', /^2 of its 3 entries were passed over; the forms/],
    ['local-zone: "ads.test" always_nxdomain\n', /matches nothing; the forms/],
    ['{ "allow": ["cdn.test"] }', /its key does not say so; the forms/],
    ['||a.test^\n!#if false\n||b.test^\n', /has no !#endif/],
    ['||a.test^\n!#include more.txt\n', /!#include is not followed/],
  ])('%j brings a warning', async (text, warning) => {
    expect((await parseBlockList(text)).warnings).toEqual([expect.stringMatching(warning)]);
  });

  test('a ruled line does not turn the titles of a list of domains into filters', async () => {
    const list = await parseBlockList('Trackers\n-----\n// ours\na.test\nb.test\n');
    expect(list).toMatchObject({ domains: 2, filters: 0 });
  });
});

test('a list that is empty or a web page is refused, and one that names nothing brings a warning', async () => {
  await expect(blocking('')).rejects.toThrow(/0: is empty/);
  await expect(blocking('<!DOCTYPE html>\n<p>Not found')).rejects.toThrow('is a web page');
  const { daemon } = await blocking('# none yet\n');
  expect(daemon.logs.map(({ msg }) => msg)).toContainEqual(
    expect.stringContaining('matches nothing'),
  );
});

test('a hosts file of 500,000 names is read whole', async () => {
  const text = Array.from({ length: 500_000 }, (_, n) => `0.0.0.0 h${n}.example`).join('\n');
  const { hosts, domains } = await parseBlockList(text);
  expect([
    domains,
    hasDomain(hosts, 'h499999.example'),
    hasDomain(hosts, 'h500000.example'),
  ]).toEqual([500_000, true, false]);
});

test('whatever surrounds them, the names of a list are found, and no others', async () => {
  const line = fc.tuple(
    fc.domain(),
    fc.constantFrom('', '0.0.0.0 ', ' 127.0.0.1\t'),
    fc.constantFrom('', ' ', ' # why', '\n\n# note'),
  );
  const property = fc.asyncProperty(fc.array(line, { minLength: 1 }), async (entries) => {
    const text = entries
      .map(([name, before, after]) => before + name.toUpperCase() + after)
      .join('\n');
    const { hosts, domains, passedOver } = await parseBlockList(text);
    expect([domains, passedOver]).toEqual([entries.length, 0]);
    for (const [name] of entries)
      expect([hasDomain(hosts, name), hasDomain(hosts, `${name}_`)]).toEqual([true, false]);
  });
  await fc.assert(property, { seed: 6010, numRuns: 200 });
});

test("another list's exception, or a wildcard, never widens what goes direct", async () => {
  const { path } = writeFiles({
    private: 'bank.test\n',
    direct: '*.cdn.test\nwiki.internal\n',
    ads: '@@||shop.example^$document\n',
  });
  const passthrough = [
    { resourceTypes: ['image'], except: { list: path('private') } },
    { list: path('direct') },
  ];
  const { client } = await startDaemon(
    { passthrough, ...chainOf(['a.test:1']) },
    { blockList: path('ads') },
  );
  const actionFor = async (url, resourceType?) =>
    (await client.explain({ url, resourceType, headers: FROM_SHOP })).action;
  expect([
    await actionFor('https://bank.test/', 'image'),
    await actionFor('https://a.test/?wiki.internal'),
    await actionFor('https://wiki.internal/'),
  ]).toEqual(['chain', 'chain', 'passthrough']);
});

describe('over the admin API', () => {
  test('no path can be named, and no rule with a list is stored', async () => {
    const { daemon, path } = await blocking('ads.test\n');
    for (const rule of [{ list: '/etc/hosts' }, { regex: 'a', except: { list: path('0') } }]) {
      expect((await daemon.api('POST', '/api/requests/passthrough', rule)).json.detail).toMatch(
        /^list: can come only/,
      );
    }
    const { json } = await daemon.api('PUT', '/api/chain', {
      hops: [{ proxyUrl: `@${path('0')}` }],
    });
    expect(json.detail).toContain('only --config and --upstream');
  });

  test("a flag's list adds to the stored rules, and survives a round trip of the document", async () => {
    const { path } = writeFiles({ list: 'ads.test\n' });
    const flags = { dataDir: path('data') };
    const first = await startDaemon({}, { ...flags, blockList: path('list') });
    const rule = await first.client.addRule('block', { hosts: ['other.test'] });
    const { config } = await first.client.getConfig();
    expect((await first.client.setConfig(config)).config.block).toMatchObject([
      rule,
      { list: path('list') },
    ]);
    await first.close(0);
    expect(await (await startDaemon({}, flags)).client.listRules('block')).toEqual([rule]);
  });
});

test("a config's list is beside the config, and the log and explain name it and its filter", async () => {
  const { path } = writeFiles({ 'ads.txt': '/ads/*\n', 'c.yaml': 'block:\n  - list: ads.txt\n' });
  const [origin, daemon] = [await startOrigin(), await startDaemon({}, { config: path('c.yaml') })];
  expect([(await request(daemon, `${origin.url}/ads/1`)).status, origin.requests]).toEqual([
    403,
    [],
  ]);
  expect(await daemon.client.traffic()).toMatchObject([
    { list: path('ads.txt'), filter: '/ads/*' },
  ]);
  const { stdout } = await startCli(['explain', `${origin.url}/ads/1`, '--config', path('c.yaml')])
    .exited;
  expect(stdout).toContain(`/ads/*, in ${path('ads.txt')}`);
});

describeWith([EASYLIST], 'EasyList and EasyPrivacy', () => {
  test("block a shop's trackers, and leave its own files", async () => {
    const blockList = ['easylist.txt', 'easyprivacy.txt'].map((name) => join(EASYLIST, name));
    const daemon = await startDaemon({}, { blockList });
    const filterFor = filtersOf(daemon);
    expect(await filterFor('https://www.google-analytics.com/analytics.js')).toContain('analytics');
    expect(await filterFor('https://securepubads.g.doubleclick.net/tag/js/gpt.js')).toBeDefined();
    expect(await filterFor('https://shop.example/js/app.js')).toBeUndefined();
    expect(await filterFor('https://www.doubleclick.net/', 'document')).toBeUndefined();
    const counts = daemon.logs.filter(({ msg }) => msg === 'read a list');
    expect(counts.map(({ filters, passedOver }) => filters > 30_000 && passedOver > 0)).toEqual([
      true,
      true,
    ]);
  });
});

describeWith(['chromium'], 'in Chromium', () => {
  test('a listed host opens as a page, is blocked inside another, and the dashboard says why', async () => {
    const origin = await startOrigin('h2', ({ url }, response) => {
      const ads = `https://ads.site.localhost:${origin.port}`;
      const page =
        url === '/shop' ? `<img src=${ads}/pixel><iframe src=${ads}/frame></iframe>` : 'ads';
      response.writeHead(200, { 'content-type': 'text/html' }).end(page);
    });
    const { path } = writeFiles({ 'ads.txt': '||ads.site.localhost^\n' });
    const daemon = await startDaemon({ block: [ONLY_LOOPBACK] }, { blockList: path('ads.txt') });
    const page = await (await startChromium(daemon)).newPage();
    await page.goto(`${origin.url}/shop`);
    await page.goto(`https://ads.site.localhost:${origin.port}/page`);
    const asked = origin.requests.map(({ url }) => url).filter((url) => url !== '/favicon.ico');
    expect(asked).toEqual(['/shop', '/page']);

    const dashboard = await (await startChromium()).newPage();
    await dashboard.goto(daemon.adminUrl);
    await dashboard.locator('summary', { hasText: '/pixel' }).click();
    await dashboard.getByText(`||ads.site.localhost^ in ${path('ads.txt')}`).waitFor();
  });
});
