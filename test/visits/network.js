// The end proxies of a flow, and the chains that are made of them.
import { DATACENTER, hop, RESIDENTIAL } from '../blocking/network.js';
import { startEndProxy } from '../support/end-proxies.js';

export { DATACENTER, HOME, hop, RESIDENTIAL, usualChain } from '../blocking/network.js';

export const gatewayChain = ({ gateway }) => ({ staticDirect: true, hops: [hop(gateway)] });

/** How a gateway may answer CONNECT when it cannot open the tunnel. */
export const BAD_GATEWAY = 'HTTP/1.1 502 Bad Gateway\r\n\r\n';
export const OPENED_AND_CLOSED = 'HTTP/1.1 200 OK\r\n\r\n';

/** Drops what a browser asks for on its own account. */
const intercept = ({ host }, socket) => !host?.endsWith('.localhost') && Boolean(socket.destroy());

export const startProxyAt = (from) => startEndProxy('http', { from, intercept });

export async function startNetwork() {
  return {
    datacenter: await startProxyAt(DATACENTER),
    residential: await startProxyAt(RESIDENTIAL),
    gateway: await startGateway(),
  };
}

/** Has an exit for each login. `failWith(fault)` sets what, if anything, a CONNECT fails with. */
async function startGateway() {
  const exits = new Map();
  let fault;
  const proxy = await startEndProxy('http', {
    from({ credentials }) {
      if (!exits.has(credentials)) exits.set(credentials, `127.0.2.${exits.size + 1}`);
      return exits.get(credentials);
    },
    intercept(asked, socket) {
      if (intercept(asked, socket)) return true;
      const failure = fault?.(asked);
      return Boolean(failure && socket.end(failure));
    },
  });
  return {
    url: proxy.url.replace('//', '//me-{session}:pw@'),
    latestLogin: () => proxy.asked.at(-1)?.credentials,
    failWith: (newFault) => void (fault = newFault),
    closeTunnels: () => proxy.open.forEach((socket) => socket.destroy()),
  };
}
