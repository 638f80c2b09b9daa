// A few small HTTPS sites on one port, and the list of what a browser would fetch from them.
import { randomBytes } from 'node:crypto';
import { createSecureServer } from 'node:http2';
import { openAuthority } from '../dist/certs/authority.js';
import { LeafCertificates } from '../dist/certs/leaf-certificates.js';
import { listen } from './listen.js';

export const OPEN_SITES = ['shop.localhost', 'news.localhost', 'docs.localhost'];
/** It answers 403 to the datacenter's address. */
export const GUARDED_SITE = 'tickets.localhost';
export const TRACKER = 'ads.localhost';
const CDN = 'cdn.localhost';

/** By Sec-Fetch-Dest. Only what the CDN serves may be cached. */
const KINDS = {
  document: { type: 'text/html', bytes: 70_000 },
  empty: { type: 'application/json', bytes: 18_000 },
  style: { type: 'text/css', bytes: 45_000 },
  script: { type: 'text/javascript', bytes: 190_000 },
  font: { type: 'font/woff2', bytes: 38_000 },
  image: { type: 'image/webp', bytes: 160_000 },
};
const FILLER = randomBytes(300_000);

/** The page itself comes first. */
export function resourcesOf(host, page) {
  const photos = ['front', 'side', 'detail', 'related'].map((view) => `/img/${page}-${view}.webp`);
  return [
    { host, path: `/item/${page}`, destination: 'document' },
    { host: CDN, path: '/assets/site.css', destination: 'style' },
    { host: CDN, path: '/assets/app.js', destination: 'script' },
    { host: CDN, path: '/fonts/text.woff2', destination: 'font' },
    { host: TRACKER, path: '/track.js', destination: 'script' },
    ...photos.map((path) => ({ host, path, destination: 'image' })),
    { host, path: `/api/stock?item=${page}`, destination: 'empty' },
  ];
}

/** `isFromDatacenter(socket)` stands in for the list of addresses that a real site would keep. */
export async function startSite(folder, isFromDatacenter, port) {
  const authority = await openAuthority({ caDir: folder });
  const leaves = new LeafCertificates(authority);
  const SNICallback = (host, use) => use(null, leaves.contextFor(host));
  const server = createSecureServer({ SNICallback, allowHTTP1: true }, (request, response) => {
    const { hostname } = new URL(`https://${request.authority ?? request.headers.host}`);
    if (hostname === GUARDED_SITE && isFromDatacenter(request.socket)) {
      response.writeHead(403).end('No robots, please.');
      return;
    }
    const { type, bytes } = KINDS[request.headers['sec-fetch-dest']] ?? KINDS.document;
    const body = FILLER.subarray(0, bytes);
    response.writeHead(200, {
      'Content-Type': type,
      'Content-Length': body.length,
      'Cache-Control': hostname === CDN ? 'public, max-age=3600' : 'no-store',
    });
    response.end(body);
  });
  return { ...(await listen(server, port)), caCert: authority.certificatePath };
}
