import { tempDir } from '../lib/cleanup.js';
import { clientContext } from '../lib/connection.js';
import { mitmproxy } from './mitmproxy.js';
import { shunpike } from './shunpike.js';
import { squid } from './squid.js';
import { stock } from './stock.js';

/** No intercepting proxy: the client dials the origin, or the end proxy if there is one. */
const none = {
  start: ({ origin, endProxyPort }) => ({ port: endProxyPort, caCert: origin.caCert }),
};

/** Each `start(settings)` gives `{ port, caCert, pid, stop }`. */
export const PEERS = { none, shunpike, stock, mitmproxy, squid };

/** A spec is `{ peer, id?, ...settings }`; `id` tells apart two set-ups of one peer. */
export const everyPeer = (context, settings) => [
  ...context.peers.map((peer) => ({ peer, ...settings })),
  ...releasePeer(context, settings),
];

/** The checkout that --release names, if any. */
export const releasePeer = ({ release }, settings) =>
  release ? [{ ...settings, peer: 'shunpike', id: 'release', root: release }] : [];

export async function withProxies(context, specs, use) {
  const proxies = [];
  try {
    for (const { peer, id = peer, ...settings } of specs) {
      const proxy = await PEERS[peer].start({ ...context, ...settings, id, dir: tempDir(peer) });
      proxies.push({
        ...proxy,
        id,
        trust: clientContext(proxy.caCert),
      });
    }
    return await use(proxies);
  } finally {
    await Promise.all(proxies.map((proxy) => proxy.stop?.()));
  }
}
