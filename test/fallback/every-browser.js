// What must hold for Chromium and for Firefox, which are made to ask again in different ways.
import { describe, expect, test } from 'vitest';
import { exitsOf, requestsFor } from '../visits/harness.js';
import { HOME } from '../visits/network.js';
import { API, CDN, image, scripted, SHOP, text, withHeaders } from '../visits/web.js';
import { admittedIn, hostOf, relayedBy, VERSIONS } from './harness.js';
import { checkingHandshakes, FILLER, FOR_TOOLS, OPEN_WEB_SOCKET, opening } from './sites.js';

const withCors = (site) => (asked) =>
  withHeaders(
    {
      'Access-Control-Allow-Origin': asked.headers.origin ?? '*',
      'Access-Control-Allow-Credentials': 'true',
      'Access-Control-Allow-Headers': 'authorization, content-type',
    },
    site(asked),
  );

/** The shop is open to all. Its script calls an API that checks handshakes, and then loads an image. */
const callingApi = (init, seesWhenOff) => ({
  sites() {
    let calls = 0;
    const api = ({ method }) =>
      method === 'OPTIONS' ? { status: 204 } : text(`call ${++calls}${FILLER}`);
    const script = `
      const answer = await call('${API}/data', ${JSON.stringify(init)});
      await Object.assign(new Image(), { src: '${CDN}/late.svg' }).decode();
      return answer.trim().replace(/^TypeError.*/, 'failed')`;
    return {
      [SHOP]: () => scripted(script),
      [API]: withCors(checkingHandshakes(api, FOR_TOOLS.forbidden)),
      [CDN]: image,
    };
  },
  browse: ({ open }) => open(`${SHOP}/`),
  sees: 'call 1',
  seesWhenOff,
});

const WITH_PREFLIGHT = callingApi(
  {
    method: 'POST',
    headers: { Authorization: 'Bearer 1', 'Content-Type': 'application/json' },
    body: '{}',
  },
  'failed',
);

/** For a request that the browser cannot be made to send again. Its next one is relayed. */
const triedTwice = (flow) => ({
  ...flow,
  async browse(visitor) {
    const first = await flow.browse(visitor);
    return String(first) === 'failed' ? flow.browse(visitor) : first;
  },
});

const PARALLEL = 1_000;

/** Sends calls in waves, so that some are under way at each step of the change. Half are checked. */
const IN_PARALLEL = {
  sites: () => ({
    [SHOP]: checkingHandshakes(({ isPage }) =>
      isPage ? scripted(`return 'open'`) : text(`ok${FILLER.slice(0, 2_000)}`),
    ),
  }),
  async browse({ open, run }) {
    await open(`${SHOP}/open`);
    return run(`(async () => {
      const calls = [];
      for (let n = 0; n < ${PARALLEL}; n++) {
        calls.push(call((n % 2 ? '/data-' : '/open-') + n, { cache: 'no-store' }));
        if (n % 25 === 24) await new Promise((resolve) => setTimeout(resolve, 25));
      }
      const counts = {};
      for (const answer of await Promise.all(calls)) counts[answer.trim()] = (counts[answer.trim()] ?? 0) + 1;
      return counts;
    })()`);
  },
};

/** The order is under way, and answered only once another request has been refused on each hop. */
const ORDER_UNDER_WAY = {
  sites() {
    let orders = 0;
    let onOrder, onChecked;
    const ordered = new Promise((resolve) => (onOrder = resolve));
    const checked = new Promise((resolve) => (onChecked = resolve));
    const site = checkingHandshakes(async ({ path, isPage }) => {
      if (isPage) return scripted(`return 'open'`);
      if (path === '/open-wait') return ordered.then(() => text('ordered'));
      if (path !== '/open-order') return text(`data${FILLER}`);
      onOrder(++orders);
      await checked;
      return text(`order ${orders}`);
    });
    return {
      [SHOP](asked) {
        if (asked.path === '/data') setTimeout(onChecked, 400);
        return site(asked);
      },
    };
  },
  async browse({ open, run }) {
    await open(`${SHOP}/open`);
    return run(`Promise.all([
      post('/open-order', 'item=7'),
      call('/open-wait').then(() => call('/data')).then((answer) => answer.trim()),
    ])`);
  },
  sees: ['order 1', 'data'],
  seesWhenOff: ['order 1', '403'],
};

const WEB_SOCKET = {
  sites: () => ({
    [SHOP]: checkingHandshakes(({ isPage }) =>
      isPage ? scripted(`return ${OPEN_WEB_SOCKET}`) : text('message'),
    ),
  }),
  browse: opening('/open'),
  sees: ['message'],
  seesWhenOff: ['failed'],
};

export function testEveryBrowser({ judge, through }, { losesFirstPreflight }) {
  const apiCalls = [
    ['a GET with cookies', callingApi({ credentials: 'include' }, '403')],
    losesFirstPreflight
      ? ['the second POST with a preflight', triedTwice(WITH_PREFLIGHT)]
      : ['a POST with a preflight', WITH_PREFLIGHT],
  ];

  test('when only the WebSocket checks, the second one gets through', async () => {
    await judge(triedTwice(WEB_SOCKET));
  });

  describe.each(VERSIONS)('over %s', (_, kind) => {
    test.each(apiCalls)('when only the API host checks, %s gets through', async (_, flow) => {
      const { requests, daemon } = await judge(flow, kind);
      expect(new Set(admittedIn(requests).map(({ site }) => site))).toEqual(new Set([API]));
      expect(exitsOf(requestsFor(CDN, requests))).toEqual([HOME]);
      expect(await relayedBy(daemon)).toMatchObject([
        { host: expect.stringContaining(hostOf(API)) },
      ]);
    });

    test('a POST that is under way during the change is answered, and not sent again', async () => {
      const { requests } = await judge(ORDER_UNDER_WAY, kind);
      expect(requestsFor('/open-order', requests)).toHaveLength(1);
    });

    test(`of ${PARALLEL} parallel requests during the change, none fails`, async () => {
      const { seen, requests } = await through(IN_PARALLEL, kind);
      expect(seen).toEqual({ ok: PARALLEL });
      const served = requests.filter(({ status, isPage }) => status === 200 && !isPage);
      expect(served, 'each is served once').toHaveLength(PARALLEL);
      expect(requests.some(({ status }) => status === 403)).toBe(true);
    });
  });
}
