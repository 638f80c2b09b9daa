// The site and the end proxies that fixtures/v1/redis-sessions.json was recorded with.
import { createServer } from 'node:net';
import { vi } from 'vitest';
import { request } from '../../support/clients.js';
import { startEndProxy } from '../../support/end-proxies.js';
import { serve, startOrigin } from '../../support/origins.js';

const SITE = 'www.site.localhost';

/** A member's id is a hash of its URL, so each end proxy must be at the address that it had. */
async function startEndProxyAt(url, seen) {
  const { hostname: host, port, origin: proxy } = new URL(url);
  const intercept = ({ credentials }) => void seen.push({ proxy, login: credentials });
  const { server } = await startEndProxy('http', { intercept });
  const listen = () =>
    serve(
      createServer((socket) => server.emit('connection', socket)),
      { host, port: Number(port) },
    );
  // Another run of the tests may have the port for a moment.
  await vi.waitFor(listen, { timeout: 30_000 });
}

/**
 * Resolves to `send(daemon, session, kind, refusals)`. That asks for a page or makes a call as a
 * browser would, and gives the `{ proxy, login }` of each attempt. The site refuses the first
 * `refusals` of them. It is plain HTTP, as no certificate would be valid at the sample's time.
 */
export async function startSampleNetwork({ hops }) {
  const seen = [];
  for (const url of hops.flatMap(({ proxyUrl }) => proxyUrl)) await startEndProxyAt(url, seen);
  const { port } = await startOrigin('plain', ({ headers }, response) => {
    const isRefused = seen.length <= Number(headers['x-refusals']);
    const cookie = headers.cookie || isRefused ? {} : { 'Set-Cookie': 'id=1' };
    response.writeHead(isRefused ? 403 : 200, cookie).end();
  });

  const home = `http://${SITE}:${port}/`;
  const page = { 'Sec-Fetch-Dest': 'document', 'Sec-Fetch-Mode': 'navigate' };
  const onward = { 'Sec-Fetch-Site': 'same-origin', Referer: home, Cookie: 'id=1' };
  const requests = {
    'first page': [home, { ...page, 'Sec-Fetch-Site': 'none' }],
    'next page': [`${home}next`, { ...page, ...onward }],
    call: [`${home}api`, { 'Sec-Fetch-Dest': 'empty', 'Sec-Fetch-Mode': 'cors', ...onward }],
  };
  return async (daemon, session, kind, refusals = 0) => {
    const [url, fields] = requests[kind];
    const headers = { ...fields, 'X-Refusals': refusals };
    await request(daemon, url, { user: `${session}:x`, headers });
    return seen.splice(0);
  };
}
