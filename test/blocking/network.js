// The end proxies that mock sites are reached through, each leaving from its own loopback addresses.
import { startEndProxy } from '../support/end-proxies.js';

export const HOME = '127.0.0.1';
export const DATACENTER = '127.0.0.2';
export const RESIDENTIAL = '127.0.0.3';
const POOL = ['127.0.0.4', '127.0.0.5', '127.0.0.6', '127.0.0.7'];

/** A browser's own requests are for web ports, where none of our servers listens. */
const intercept = ({ port }, socket) => !(port > 1024) && Boolean(socket.destroy());
const leavingFrom = (from) => startEndProxy('http', { from, intercept });

export async function startNetwork() {
  let connects = 0;
  const logins = new Map();
  const exitOfLogin = ({ credentials }) => {
    if (!logins.has(credentials)) logins.set(credentials, `127.0.2.${logins.size + 1}`);
    return logins.get(credentials);
  };
  const byLogin = await leavingFrom(exitOfLogin);
  return {
    datacenter: await leavingFrom(DATACENTER),
    residential: await leavingFrom(RESIDENTIAL),
    pool: await Promise.all(POOL.map(leavingFrom)),
    /** A gateway with a new exit for each CONNECT. */
    rotating: await leavingFrom(() => `127.0.1.${(connects++ % 250) + 1}`),
    /** A gateway with an exit for each login. */
    byLogin: { ...byLogin, url: byLogin.url.replace('//', '//me-{session}:pw@') },
  };
}

export const hop = (proxies, fields = {}) => ({
  proxyUrl: Array.isArray(proxies) ? proxies.map(({ url }) => url) : proxies.url,
  ...fields,
});

/** Static assets direct, a datacenter, then residential. */
export const usualChain = ({ datacenter, residential }, fields = {}) => ({
  staticDirect: true,
  hops: [hop(datacenter, { name: 'datacenter' }), hop(residential, { name: 'residential' })],
  ...fields,
});
