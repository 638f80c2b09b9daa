// Runs a flow three times: straight through an end proxy, which is the oracle, and then through
// Shunpike with `tunnelFallback` off and on. A flow has:
//   sites(pages)  the handlers by origin, with fresh state. `pages` suit the client, as in sites.js.
//                 A request's `isAdmitted` says that its handshake is the client's own
//   browse        what the visitor does. It returns what they saw
//   sees          what they must see straight, and with the setting on
//   seesWhenOff   what they see with the setting off
//   chain         the usual one by default
//   hasSession    whether each visitor has a named session; or that session's options
import { beforeAll, expect } from 'vitest';
import { ONLY_LOOPBACK } from '../support/browsers.js';
import { startDaemon } from '../support/daemon.js';
import { testCaFile } from '../support/pki.js';
import { HOME, startNetwork, usualChain } from '../visits/network.js';
import { scripted, SHOP, startWeb, text } from '../visits/web.js';
import { startObservingOrigin } from './origin.js';
import { FOR_BROWSERS, FOR_TOOLS, OPEN_WEB_SOCKET } from './sites.js';

/** A title, and the kind of origin. */
export const VERSIONS = [
  ['HTTP/2', 'h2'],
  ['HTTP/1.1', 'tls'],
];

/** Shares a client, and what its own handshakes look like, among a suite's tests. */
export function useClient(client) {
  const ownHandshakes = new Set();
  const pages = client.isBrowser ? FOR_BROWSERS : FOR_TOOLS;
  let newVisitor;
  beforeAll(async () => {
    newVisitor = await client.start();
    // A browser opens a WebSocket with another hello than a page.
    const answer = ({ isPage }) =>
      client.isBrowser && isPage ? scripted(`return ${OPEN_WEB_SOCKET}`) : text('seen');
    for (const [, kind] of VERSIONS) {
      const flow = { sites: () => ({ [SHOP]: answer }), browse: ({ open }) => open(`${SHOP}/`) };
      const { requests } = await straight(flow, kind);
      for (const { handshake } of requests) ownHandshakes.add(handshake);
    }
  });

  async function run({ sites, browse }, kind, newProxy, surroundings) {
    const handlers = Object.entries(sites(pages)).map(([origin, site]) => [
      origin,
      (asked) => site(Object.assign(asked, { isAdmitted: ownHandshakes.has(asked.handshake) })),
    ]);
    const web = await startWeb(kind, Object.fromEntries(handlers), startObservingOrigin);
    const visit = async (chosenProxy) => {
      const proxy = chosenProxy ?? (await newProxy());
      return { ...(await newVisitor(proxy, web.withPort)), session: proxy.session };
    };
    const seen = await browse(await visit(), { ...surroundings, ...web, newVisitor: visit });
    const requests = web.requests.filter(({ url }) => url !== '/favicon.ico');
    return { ...surroundings, ...web, requests, seen };
  }

  async function straight(flow, kind) {
    const network = await startNetwork();
    const proxy = { proxyUrl: network.residential.url, trusted: testCaFile() };
    return run(flow, kind, () => proxy, { network });
  }

  /** One run through Shunpike. Resolves to `{ seen, requests, daemon, network, withPort }`. */
  async function through(flow, kind = 'h2', { tunnelFallback = true } = {}) {
    const { chain = usualChain, hasSession, trusts = 'caBundle' } = flow;
    const network = await startNetwork();
    const daemon = await startDaemon({
      block: [ONLY_LOOPBACK],
      chain: { ...chain(network), ...(tunnelFallback && { tunnelFallback }) },
    });
    const newProxy = async () => {
      const options = hasSession === true ? {} : hasSession;
      const session = hasSession && (await daemon.client.openSession(options));
      return { proxyUrl: (session || daemon).proxyUrl, trusted: daemon[trusts], session };
    };
    const result = await run(flow, kind, newProxy, { network, daemon });
    const relayedDirect = result.requests.filter(
      (asked) => asked.isAdmitted && asked.from === HOME,
    );
    expect(relayedDirect, 'relayed from our own address').toEqual([]);
    return result;
  }

  /** Checks what the visitor sees each way, and resolves to the run with the setting on. */
  async function judge(flow, kind = 'h2') {
    expect((await straight(flow, kind)).seen, 'straight').toEqual(flow.sees);
    const off = await through(flow, kind, { tunnelFallback: false });
    expect(off.seen, 'with the setting off').toEqual(flow.seesWhenOff);
    const on = await through(flow, kind);
    expect(on.seen, 'with the setting on').toEqual(flow.sees);
    return on;
  }

  return { judge, through };
}

export const admittedIn = (requests) => requests.filter(({ isAdmitted }) => isAdmitted);
export const hostOf = (origin) => new URL(origin).hostname;
export const relayedBy = async ({ client }) => (await client.proxies()).relayed ?? [];
export const warningsOf = ({ logs }) => logs.filter(({ level }) => level === 40);
