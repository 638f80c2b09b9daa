// Origins and end proxies that misbehave, and the rules that the daemon has meanwhile.
import { createHash } from 'node:crypto';
import { Server as TlsServer } from 'node:tls';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { startCostlySites } from './costly.js';

const HOME = '127.0.0.1';
const EXITS = { http: '127.0.0.2', socks5: '127.0.0.3', https: '127.0.0.4' };

/** Where each resource type may come from, under every set of rules that the run uses. */
const ALLOWED = {
  document: [EXITS.http, EXITS.https],
  script: [EXITS.socks5],
  image: [HOME, EXITS.http, EXITS.https],
  font: [HOME, EXITS.http, EXITS.https],
  media: [],
};
export const TYPES = Object.keys(ALLOWED);

export const digest = (bytes) => createHash('md5').update(bytes).digest('hex');

/** The one right body for a request. */
export function bodyFor({ id, host, size, upload }) {
  return Buffer.alloc(size + 80, `${id} ${host} ${upload} `);
}

export async function startServers(random) {
  const misrouted = [];
  const anonymous = { asked: 0, leaks: [] };
  const answer = (request, response, { url, headers, from, body }) => {
    const { id, type, size, fault } = Object.fromEntries(new URLSearchParams(url.slice(2)));
    if (!ALLOWED[type].includes(from)) misrouted.push(`${type} ${id} came from ${from}`);
    if (type === 'image' && from === HOME) {
      anonymous.asked++;
      if (/private/.test(JSON.stringify(headers))) anonymous.leaks.push(`image ${id}`);
    }
    if (type === 'document') response.setHeader('Set-Cookie', 'visitor=private');
    const host = (headers.host ?? headers[':authority']).split(':')[0];
    const content = bodyFor({ id, host, size: Number(size), upload: digest(body) });
    const cut = () =>
      request.stream ? request.stream.destroy(new Error('cut')) : request.socket.destroy();
    if (fault === 'stall') return;
    if (fault === 'reset') return cut();
    if (fault === 'refuse' && from !== EXITS.https) return response.writeHead(429).end(content);
    if (id % 2 === 0) response.setHeader('Content-Length', content.length);
    if (fault === 'truncate') response.write(content.subarray(0, 40), cut);
    else if (fault === 'linger') response.write(content.subarray(0, 40));
    else response.end(content);
  };
  const origins = await Promise.all(
    ['plain', 'tls', 'h2'].map((kind) => startOrigin(kind, answer)),
  );
  for (const { server } of origins) server.on('upgrade', echo);

  const misbehave = (kind) => (_, socket) => {
    const fault = random.byChance({ refuse: 0.01, reset: 0.01, stall: 0.001 });
    const refusal = kind === 'socks5' ? Buffer.from([5, 2, 0, 1, 0, 0, 0, 0, 0, 0]) : REFUSAL;
    if (fault === 'refuse') socket.end(refusal);
    if (fault === 'reset') socket.destroy();
    return fault !== undefined;
  };
  const proxies = await Promise.all(
    Object.entries(EXITS).map(([kind, from]) =>
      startEndProxy(kind, { from, intercept: misbehave(kind) }),
    ),
  );

  const costly = await startCostlySites();
  const servers = [...origins, ...proxies, ...costly.servers];
  return {
    origins,
    costlyVisits: costly.visits,
    misrouted,
    anonymous,
    rules: () => rulesFor(proxies, random),
    /** Resets one connection, whatever it is doing, and forgets what the servers have noted. */
    disturb() {
      const { server, open } = random.pick(servers);
      const socket = random.pick([...open]);
      // Node never closes a socket that is reset while it, or the TLS on it, is ending.
      if (socket?.writable && !(server instanceof TlsServer)) socket.resetAndDestroy();
      else socket?.destroy();
      for (const { requests, asked, received } of servers)
        (requests ?? asked ?? received).length = 0;
    },
    closeConnections: () =>
      servers.forEach(({ open }) => open.forEach((socket) => socket.destroy())),
  };
}

const REFUSAL = 'HTTP/1.1 407 Refused\r\nContent-Length: 0\r\n\r\n';

function echo(_, socket) {
  socket.write('HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
  socket.on('error', () => {}).pipe(socket);
}

function rulesFor([http, socks5, https], random) {
  const notScripts = { regex: '.', except: { resourceTypes: ['script'] } };
  const general = random.pick([
    [{ proxyUrl: http.url }, { proxyUrl: https.url }],
    [{ proxyUrl: [http.url, https.url], tries: 2, select: random.pick(['sticky', 'random']) }],
  ]);
  return {
    block: [{ resourceTypes: ['media'] }],
    passthrough: random.pick([[], [{ resourceTypes: ['font'] }]]),
    cache: { mode: random.pick(['off', 'off', 'standard']) },
    throttle: random.pick([
      [{ concurrency: 16 }],
      [{ resourceTypes: ['document'], rate: '200/s', per: 'exit' }],
      [{ regex: 'site.localhost', concurrency: 8, per: 'site' }],
    ]),
    chain: {
      tunnelFallback: true,
      backoffOn: ['known', { body: 'Access denied' }],
      learn: random.pick([true, false]),
      hops: [
        {
          name: 'home',
          proxyUrl: null,
          anonymous: true,
          onlyApplies: { resourceTypes: ['image'] },
        },
        { name: 'socks', proxyUrl: socks5.url, onlyApplies: { resourceTypes: ['script'] } },
        ...general.map((hop) => ({ ...hop, onlyApplies: notScripts, costPerGb: 1 })),
      ],
    },
  };
}
