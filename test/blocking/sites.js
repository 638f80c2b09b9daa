// Mock sites, each blocking in one way that real ones do. A site has:
//   shop()     options for startShop, with fresh state
//   chain      the chain to load it by; the usual one by default
//   accepts    the end proxy through which Chromium alone loads it; residential by default
//   looksLike  a name shared by sites that are the same from that end proxy, and so have one oracle
//   browse     what the browser does; by default it loads one page
//   check      further assertions on the requests that the site saw through Shunpike
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { DATACENTER, HOME, hop, RESIDENTIAL, usualChain } from './network.js';
import { HTML, load } from './shop.js';

function answer(response, status, headers = {}, body = '') {
  response.writeHead(status, headers).end(body);
  return true;
}

const exitsOf = (requests) => [...new Set(requests.map(({ from }) => from))];
const pagesIn = (requests) => requests.filter(({ isPage }) => isPage);
const postsTo = (path, requests) => requests.filter((asked) => asked.path === path);

const inTurn = (count) => async (newPage, url) => {
  const results = [];
  for (let n = 0; n < count; n++) results.push(await load(await newPage(), `${url}/page-${n}`));
  return results;
};
const atOnce = (count) => async (newPage, url) => {
  const pages = await Promise.all(Array.from({ length: count }, newPage));
  return Promise.all(pages.map((page) => load(page, url)));
};
const inOneContext = (count) => async (newPage, url) => {
  const page = await newPage();
  return inTurn(count)(() => page, url);
};

/** Its script must post from the address that was challenged, and the cookie holds only there. */
function challenge(
  status,
  { appliesTo = () => true, clearsCookie = false, byAddressAlone = false } = {},
) {
  const passed = new Set();
  return (asked, response) => {
    const { path, query, from, headers } = asked;
    if (path === '/verify') {
      if (query !== `?${from}`) return answer(response, 403);
      passed.add(from);
      return answer(response, 200, byAddressAlone ? {} : { 'Set-Cookie': `pass=${from}` });
    }
    const hasPassed = byAddressAlone ? passed.has(from) : headers.cookie === `pass=${from}`;
    if (hasPassed || !appliesTo(asked)) return false;
    const cleared = clearsCookie && headers.cookie && { 'Set-Cookie': 'pass=; Max-Age=0' };
    const script = `fetch('/verify?${from}', { method: 'POST' }).then(() => location.reload())`;
    return answer(response, status, { ...HTML, ...cleared }, `<script>${script}</script>`);
  };
}

/** Holds the first pages until there are `count` of them, however busy the machine is. */
function onceAllHaveAsked(count, gate) {
  const held = [];
  return (asked, response) => {
    if (!asked.isPage || held.length === count) return gate(asked, response);
    if (held.push([asked, response]) === count) for (const one of held) gate(...one);
    return true;
  };
}

const refusing =
  (addresses, refuse) =>
  ({ from }, response) => {
    if (!addresses.includes(from)) return false;
    refuse(response);
    return true;
  };

const OPEN = 'a shop that refuses only other addresses';

const CHALLENGES = [
  ...[403, 503].map((status) => ({
    name: `challenges everyone with a ${status}`,
    kinds: ['h2', 'tls', 'plain'],
    shop: () => ({ gate: challenge(status) }),
    check: (requests) => expect(exitsOf(postsTo('/verify', requests))).toEqual([RESIDENTIAL]),
  })),
  {
    name: 'challenges four contexts at once',
    shop: () => ({ gate: challenge(403) }),
    browse: atOnce(4),
    check: (requests) => expect(postsTo('/verify', requests)).toHaveLength(4),
  },
  {
    name: 'challenges four contexts at once, behind a gateway with {session}',
    // A context that came after the first challenge would take a new exit, and the visit with it.
    shop: () => ({ gate: onceAllHaveAsked(4, challenge(403)) }),
    chain: ({ byLogin }) => ({ staticDirect: true, hops: [hop(byLogin)] }),
    browse: atOnce(4),
    check: (requests) => expect(postsTo('/verify', requests)).toHaveLength(4),
  },
  {
    name: 'clears an address by a challenge that sets no cookie, behind a pool',
    shop: () => ({ gate: challenge(503, { byAddressAlone: true }) }),
    chain: ({ pool }) => ({ hops: [hop(pool)] }),
    check: (requests) => expect(exitsOf(requests)).toHaveLength(1),
  },
  {
    name: 'challenges in the middle of a visit',
    shop() {
      const gate = challenge(403, {
        appliesTo: ({ path, headers }) => path === '/page-1' || headers.cookie?.includes('pass'),
      });
      return { gate };
    },
    browse: inOneContext(3),
    check: (requests) => expect(postsTo('/verify', requests)).toHaveLength(1),
  },
  {
    name: 'gives a 200 interstitial on every path, and clears a cookie from another address',
    kinds: ['h2', 'tls', 'plain'],
    shop: () => ({ gate: challenge(200, { clearsCookie: true }) }),
    check: (requests) => expect(exitsOf(requests)).not.toContain(RESIDENTIAL),
  },
];

const signedForThePage = (assetHost) => () => ({
  assetHost,
  sign: (from) => `?for=${from}`,
  gate: ({ query, from }, response) =>
    query !== '' && query !== `?for=${from}` && answer(response, 403),
});

const SIGNED_URLS = ['cdn.site.localhost', 'localhost'].flatMap((assetHost) =>
  ['pool', 'byLogin'].map((exits) => ({
    name: `signs its URLs on ${assetHost} for the page's address, behind ${exits}`,
    looksLike: `a shop with signed URLs on ${assetHost}`,
    shop: signedForThePage(assetHost),
    chain: (network) => ({
      staticDirect: true,
      hops: [hop(network[exits], { select: 'round-robin' })],
    }),
    browse: inTurn(2),
  })),
);

const KNOWN_SIGNS = [
  [202, { 'x-amzn-waf-action': 'challenge' }],
  [405, { 'x-amzn-waf-action': 'captcha' }],
  [200, { 'cf-mitigated': 'challenge' }],
  [200, { 'x-vercel-mitigated': 'challenge' }],
  [999, {}],
  [302, { Location: '/sorry/index?continue=/' }],
  [307, { Location: '/captcha?next=/' }],
].map(([status, headers]) => ({
  name: `answers the datacenter with ${status} and ${JSON.stringify(headers)}`,
  looksLike: OPEN,
  // Node cannot send 999 in HTTP/2.
  kinds: status === 999 ? ['tls'] : ['h2'],
  shop: () => ({
    gate: refusing([DATACENTER], (response) => answer(response, status, { ...HTML, ...headers })),
  }),
  check(requests) {
    expect(pagesIn(requests).map(({ from }) => from)).toEqual([DATACENTER, RESIDENTIAL]);
    expect(requests.filter(({ from }) => from === DATACENTER)).toHaveLength(1);
  },
}));

const identity = (text) => Buffer.from(text);
const CODINGS = [
  ['identity', identity],
  ['gzip', gzipSync],
  ['br', brotliCompressSync],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
];

const BODY_SIGNS = CODINGS.map(([coding, encode], index) => ({
  name: `tells the datacenter "access denied" with a 200, by ${encode.name}`,
  looksLike: OPEN,
  kinds: [index % 2 === 0 ? 'h2' : 'tls'],
  shop: () => ({
    gate: refusing([DATACENTER], (response) => {
      const body = encode(`${' '.repeat(20_000)}<h1>Access Denied</h1>${'.'.repeat(200_000)}`);
      response.writeHead(200, { ...HTML, 'Content-Encoding': coding }).write(body.subarray(0, 9));
      setTimeout(() => response.end(body.subarray(9)), 20);
    }),
  }),
  chain: (network) => usualChain(network, { backoffOn: ['known', { body: 'access denied' }] }),
}));

const dropping = (fault) => (response) => {
  const { socket } = response;
  if (fault === 'closes') (response.stream?.session ?? socket).destroy();
  if (fault === 'resets') (response.stream ?? socket).destroy(new Error('reset'));
};

const DROPS = ['resets', 'closes', 'ignores'].flatMap((fault) => [
  {
    name: `${fault} the user's own address`,
    looksLike: OPEN,
    kinds: fault === 'ignores' ? ['h2'] : ['h2', 'tls'],
    shop: () => ({ gate: refusing([HOME], dropping(fault)) }),
    check: (requests) => expect(exitsOf(requests)).not.toContain(RESIDENTIAL),
  },
  {
    name: `${fault} the datacenter, with backoffOnConnectError`,
    looksLike: OPEN,
    shop: () => ({ gate: refusing([DATACENTER], dropping(fault)) }),
    chain: ({ datacenter, residential }) => ({
      staticDirect: true,
      hops: [hop(datacenter, { backoffOnConnectError: true, timeout: 1 }), hop(residential)],
    }),
  },
]);

/** Allows each address so many pages, and then refuses it everything. */
function quota(pages) {
  const used = new Map();
  return ({ from, isPage }, response) => {
    if (isPage) used.set(from, (used.get(from) ?? 0) + 1);
    return used.get(from) > pages && answer(response, 429, HTML, 'Too many');
  };
}

const QUOTAS = [
  {
    name: 'allows three pages for each address, behind a rotating gateway',
    shop: () => ({ gate: quota(3) }),
    chain: ({ rotating }) => ({ staticDirect: true, hops: [hop(rotating)] }),
    accepts: 'rotating',
    browse: inTurn(12),
    check: (requests) => expect(pagesIn(requests)).toHaveLength(12),
  },
  ...['byLogin', 'pool'].map((exits) => ({
    name: `allows two pages for each address, behind ${exits} with tries`,
    looksLike: 'a shop with a quota of two pages',
    kinds: ['h2'],
    shop: () => ({ gate: quota(2) }),
    chain: (network) => ({ staticDirect: true, hops: [hop(network[exits], { tries: 2 })] }),
    accepts: 'rotating',
    browse: inTurn(6),
    // Each banned exit costs one refused page.
    check: (requests) => expect(pagesIn(requests)).toHaveLength(8),
  })),
];

const HONEST = [
  {
    name: 'blocks nobody, with an honest 302, an honest 202 and the marks of vendors',
    kinds: ['h2', 'tls', 'plain'],
    shop: () => ({
      gate({ path }, response) {
        response.setHeader('cf-ray', '1');
        response.setHeader('x-iinfo', '1');
        response.setHeader('Set-Cookie', ['_abck=1', 'datadome=1']);
        if (path === '/page-0')
          return answer(response, 302, { Location: '/about/captcha-history' });
        return path === '/api' && answer(response, 202, {}, 'fresh');
      },
    }),
    accepts: 'datacenter',
    browse: inOneContext(3),
    check(requests) {
      expect(exitsOf(requests).sort()).toEqual([HOME, DATACENTER]);
      expect(postsTo('/api', requests)).toHaveLength(3);
      expect(pagesIn(requests)).toHaveLength(3);
    },
  },
  {
    name: 'blocks nobody, but has its assets on a site that accepts only residential',
    shop: () => ({
      assetHost: 'localhost',
      gate({ headers, from }, response) {
        response.setHeader('Set-Cookie', 'cart=1');
        const isThirdParty = (headers.host ?? headers[':authority']).startsWith('localhost');
        return isThirdParty && from !== RESIDENTIAL && answer(response, 403);
      },
    }),
    browse: inOneContext(2),
    check: (requests) =>
      expect(exitsOf([...pagesIn(requests), ...postsTo('/api', requests)])).toEqual([DATACENTER]),
  },
];

export const SITES = [
  ...CHALLENGES,
  ...SIGNED_URLS,
  ...KNOWN_SIGNS,
  ...BODY_SIGNS,
  ...DROPS,
  ...QUOTAS,
  ...HONEST,
];
