// A vendor whose plan caps connections, and sites to fetch through it.
import { request } from '../support/clients.js';
import { startEndProxy } from '../support/end-proxies.js';

export const refusing = (status) => (socket) =>
  socket.end(`HTTP/1.1 ${status} No\r\nContent-Length: 0\r\n\r\n`);
export const socksRefusing = (code) => (socket) =>
  socket.end(Buffer.from([5, code, 0, 1, 0, 0, 0, 0, 0, 0]));

/**
 * One account with `members` end proxies. Past `cap` tunnels, or sockets, it does `refuse(socket)`.
 * Hosts whose names start with `dead` get `unreachable(socket)`. Tests may change `cap`.
 */
export async function startVendor(options = {}) {
  const { kind = 'http', members = 1, counts = 'tunnels', cap = Infinity } = options;
  const { refuse = refusing(429), unreachable = refusing(503) } = options;
  const vendor = { cap, held: new Set(), peak: 0, refusals: 0, admitted: 0 };
  const isRefused = (socket) => {
    if (vendor.held.has(socket)) return false;
    if (vendor.held.size >= vendor.cap) {
      vendor.refusals++;
      refuse(socket);
      return true;
    }
    const free = () => vendor.held.delete(socket);
    vendor.held.add(socket.once('end', free).once('close', free));
    vendor.admitted++;
    vendor.peak = Math.max(vendor.peak, vendor.held.size);
    return false;
  };
  const intercept = ({ host }, socket) => {
    if (counts === 'tunnels' && vendor.held.size >= vendor.cap) return isRefused(socket);
    if (host.startsWith('dead')) return Boolean(unreachable(socket));
    return counts === 'tunnels' && isRefused(socket);
  };
  vendor.proxies = await Promise.all(
    Array.from({ length: members }, () => startEndProxy(kind, { intercept })),
  );
  if (counts === 'sockets')
    for (const { server } of vendor.proxies) server.on('connection', isRefused);
  return Object.assign(vendor, { urls: vendor.proxies.map(({ url }) => url) });
}

export const range = (length) => Array.from({ length }, (_, n) => n);

export const urlOn = (origin, host) => origin.url.replace('localhost', `${host}.site.test`);

/** Fetches each URL on a new connection, so many at a time. Resolves to the statuses. */
export async function crawl(daemon, urls, { workers = 1, ...options } = {}) {
  const queue = urls.entries();
  const statuses = [];
  const work = async () => {
    for (const [n, url] of queue) statuses[n] = (await request(daemon, url, options)).status;
  };
  await Promise.all(range(workers).map(work));
  return statuses;
}
