import { hop, startNetwork } from '../blocking/network.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';

export const PAGE = { 'Sec-Fetch-Dest': 'document', 'Sec-Fetch-Mode': 'navigate' };

/** A site that answers with the exit that it saw, and refuses those in `banned`. */
export async function startEchoSite() {
  const banned = new Set();
  const site = await startOrigin('h2', (_, response, { from }) => {
    response.writeHead(banned.has(from) ? 429 : 200).end(from);
  });
  return Object.assign(site, { banned });
}

/** The same daemon, reached by a session's port. */
export const portOf = (daemon, { proxyUrl }) => ({ proxyUrl, caCert: daemon.caCert });

/** `chainFor(network)` gives the chain; a name stands for one hop of those end proxies. */
export async function startScene(chainFor = 'byLogin', flags = {}, rules = {}) {
  const [site, network] = [await startEchoSite(), await startNetwork()];
  const chain =
    typeof chainFor === 'string'
      ? { hops: [hop(network[chainFor], { name: 'paid', costPerGb: 5 })] }
      : chainFor(network);
  const daemon = await startDaemon({ chain, ...rules }, flags);
  const get = (session, options = {}) =>
    request(portOf(daemon, session), site.url + (options.path ?? '/'), options);
  const exitOf = async (session, options) => (await get(session, options)).text;
  return { site, network, daemon, client: daemon.client, get, exitOf };
}
