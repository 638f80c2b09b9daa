import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

export const [HOME, PAID] = ['127.0.0.1', '127.0.0.2'];
export const IMAGE = { 'Sec-Fetch-Dest': 'image' };
export const SIGNED_IN = { ...IMAGE, Cookie: 'id=secret' };

export async function setUp(handle, { chain = {}, rules = {}, kind = 'h2' } = {}) {
  const origin = await startOrigin(kind, handle);
  const hops = [{ name: 'paid', proxyUrl: (await startEndProxy()).url, costPerGb: 6 }];
  const daemon = await startDaemon(
    { chain: { staticDirect: true, hops, ...chain }, ...rules },
    { trace: true },
  );
  return {
    origin,
    daemon,
    get: (path, headers, options = {}) =>
      request(daemon, origin.url + path, { headers, ...options }),
    route: () => origin.requests.splice(0).map(({ from }) => from),
  };
}
