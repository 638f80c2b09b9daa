// Runs a flow straight through an end proxy, which is the oracle, and then through Shunpike.
// A flow has:
//   sites()   the handlers by origin, with fresh state
//   browse    what the visitor does. It returns what they saw
//   sees      what they must see, both ways
//   kind      `h2`, or `tls` for sites that speak only HTTP/1.1
//   straight  the oracle's end proxy; residential by default
//   chain     the usual one by default
//   block     further block rules
import { beforeAll, expect, vi } from 'vitest';
import { ONLY_LOOPBACK } from '../support/browsers.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { testCaFile } from '../support/pki.js';
import { startNetwork, usualChain } from './network.js';
import { startWeb } from './web.js';

export const WITH_AND_WITHOUT_SESSION = [
  ['no session', { hasSession: false }],
  ['a named session', { hasSession: true }],
];

/**
 * Shares a browser among a suite's tests. Returns `judge(flow, { hasSession, chain })`, which checks
 * what the visitor sees, and resolves to the requests that the sites got through Shunpike.
 */
export function useBrowser(launch) {
  const passedStraight = new Set();
  let newTab;
  beforeAll(async () => void (newTab = await launch()));

  return async function judge(flow, { hasSession, chain = flow.chain ?? usualChain } = {}) {
    const { sees, straight = 'residential', block = [] } = flow;
    if (!passedStraight.has(flow)) {
      const network = await startNetwork();
      const proxy = { proxyUrl: network[straight].url, caCert: testCaFile() };
      const { seen } = await run(flow, newTab, () => proxy, { network });
      expect(seen, 'straight through an end proxy').toEqual(sees);
      passedStraight.add(flow);
    }

    const network = await startNetwork();
    const daemon = await startDaemon({ block: [ONLY_LOOPBACK, ...block], chain: chain(network) });
    const newProxy = async () => {
      if (!hasSession) return daemon;
      const { json } = await daemon.api('POST', '/api/sessions', {});
      return { proxyUrl: json.proxyUrl, caCert: daemon.caCert };
    };
    const { seen, requests } = await run(flow, newTab, newProxy, { network, daemon });
    expect(seen, 'through Shunpike').toEqual(sees);
    return requests;
  };
}

/** `browse` gets a visitor, and `{ newVisitor, network, daemon }`. The oracle has no daemon. */
async function run({ kind = 'h2', sites, browse }, newTab, newProxy, surroundings) {
  const { requests, withPort } = await startWeb(kind, await sites());
  const newVisitor = async () => {
    const proxy = await newProxy();
    return visitorAt(await newTab(proxy.proxyUrl), proxy, withPort);
  };
  const seen = await browse(await newVisitor(), { newVisitor, ...surroundings });
  vi.useRealTimers();
  // Only an error page leaves the browser to ask for an icon, whenever it likes.
  return { seen, requests: requests.filter(({ path }) => path !== '/favicon.ico') };
}

/** `open` and `click` resolve to what the page shows in the end, after any redirect or challenge. */
export function visitorAt(tab, proxy, withPort) {
  let onShown;
  tab.on('console', (message) => {
    const [, shown] = /^shows (.*)/.exec(message.text()) ?? [];
    if (shown) onShown?.(shown);
  });
  // The proxy's own answers have no script to report them.
  tab.on('response', (response) => {
    const isOurs = response.headers()['content-type'] === 'text/html';
    if (response.status() >= 400 && !isOurs && response.request().isNavigationRequest())
      onShown?.(`${response.status()} from the proxy`);
  });
  const shownAfter = async (act) => {
    const shown = new Promise((resolve) => (onShown = resolve));
    // A page that goes on to another at once interrupts the action.
    await act().catch(() => {});
    return shown;
  };
  const open = (url) => shownAfter(() => tab.goto(withPort(url)));

  return {
    tab,
    withPort,
    open,
    click: () => shownAfter(() => tab.evaluate(`document.querySelector('a, button').click()`)),
    /** Opens `/1`, `/2` and so on. */
    async crawl(site, last, first = 1) {
      const shown = [];
      for (let n = first; n <= last; n++) shown.push(await open(`${site}/${n}`));
      return shown;
    },
    /** Evaluates an expression in the open page. */
    run: (expression) => tab.evaluate(withPort(expression)),
    /** Asks with a plain HTTP client, at the same proxy. */
    curl: async (url, headers) => (await request(proxy, withPort(url), { headers })).text,
  };
}

export const times = (count, value) => Array(count).fill(value);
export const routeOf = (requests) => requests.map(({ from }) => from);
export const exitsOf = (requests) => [...new Set(routeOf(requests))];
export const pagesIn = (requests) => requests.filter(({ isPage }) => isPage);

/** The requests for a path, or for a whole site. */
export const requestsFor = (place, requests) =>
  requests.filter(({ site, path }) => place === site || place === path);
