// Runs a flow in Chromium straight through an end proxy, and then through Shunpike with
// `staticDirect` in front of such a proxy. The visitor must see the same both ways.
import { beforeAll, expect } from 'vitest';
import { ONLY_LOOPBACK } from '../support/browsers.js';
import { startDaemon } from '../support/daemon.js';
import { chromium } from '../visits/browsers.js';
import { HOME, hop, RESIDENTIAL, startProxyAt } from '../visits/network.js';
import { startWeb } from '../visits/web.js';

/**
 * Shares a browser among a suite's tests. Returns `compare({ sites, browse })`, where `sites()` gives
 * fresh handlers by origin, and `browse({ newTab, withPort })` resolves to what the visitor saw.
 * A flow's `kind` is that of its sites' server.
 */
export function useComparison() {
  let newTab;
  beforeAll(async () => void (newTab = await chromium()));

  async function run({ kind = 'h2', sites, browse }, proxyUrl, endProxy) {
    const { requests, withPort } = await startWeb(kind, sites());
    const seen = await browse({ newTab: () => newTab(proxyUrl), withPort });
    const { sent, received } = endProxy.bytes();
    return { seen, requests, paidBytes: sent + received };
  }

  return async function compare(flow) {
    const oracle = await startProxyAt(RESIDENTIAL);
    const straight = await run(flow, oracle.url, oracle);

    const paid = await startProxyAt(RESIDENTIAL);
    const chain = { staticDirect: true, hops: [hop(paid)] };
    const daemon = await startDaemon({ block: [ONLY_LOOPBACK], chain });
    const { seen, requests, paidBytes } = await run(flow, daemon.proxyUrl, paid);
    expect(seen, 'through Shunpike, against straight').toEqual(straight.seen);

    return {
      seen,
      requests,
      straight,
      direct: requests.filter(({ from }) => from === HOME),
      saved: 1 - paidBytes / straight.paidBytes,
      traffic: await daemon.client.traffic(1000),
      /** For each path, the ways by which it was asked for: `direct`, `paid` or `direct paid`. */
      routes: routesOf(requests),
    };
  };
}

function routesOf(requests) {
  const routes = {};
  for (const { path, from } of requests)
    (routes[path] ??= []).push(from === HOME ? 'direct' : 'paid');
  return Object.fromEntries(Object.entries(routes).map(([path, all]) => [path, all.join(' ')]));
}

/** A `browse` that opens one `scripted` page, and resolves to what that shows. */
export const opening =
  (url) =>
  async ({ newTab, withPort }) => {
    const tab = await newTab();
    const shown = tab.waitForEvent('console', (message) => message.text().startsWith('shows '));
    await tab.goto(withPort(url));
    return (await shown).text().slice('shows '.length);
  };

/** All that a site can read in these requests. */
export const textOf = (requests) =>
  requests.map(({ url, rawHeaders, body }) => [url, ...rawHeaders, body].join(' ')).join('\n');
