// Mock sites on one server. A site is a function from a request to `{ status, headers, body }`.
import { WebSocketServer } from 'ws';
import { startOrigin } from '../support/origins.js';
import { makeCertificate, testPki } from '../support/pki.js';

// Each name under .localhost is a site of its own, and is loopback even for a direct hop.
export const SHOP = 'https://www.shop.localhost';
export const HELP = 'https://help.shop.localhost';
export const NEWS = 'https://news.localhost';
export const SEARCH = 'https://search.localhost';
export const SSO = 'https://sso.localhost';
export const PAY = 'https://pay.localhost';
export const API = 'https://api.localhost';
export const CDN = 'https://cdn.localhost';
export const WIDGET = 'https://widget.localhost';

const ORIGINS = [SHOP, HELP, NEWS, SEARCH, SSO, PAY, API, CDN, WIDGET];
const names = ORIGINS.map((origin) => new URL(origin).host);
const certificate = await makeCertificate({ issuer: testPki().ca, names });

/**
 * Serves `sites`, which are keyed by origin. A request has `site`, `path`, `query`, `method`,
 * `headers`, `cookies`, `body`, `from` and `isPage`. Flows write URLs with no port, and `withPort` adds it.
 */
export async function startWeb(kind, sites, startServer = startOrigin) {
  const withPort = (text) => text.replaceAll(/(:\/\/[\w.]+\.localhost)(?![:\w])/g, `$1:${port}`);
  const answer = (noted) => sites[describe(noted).site]?.(noted) ?? { status: 404 };

  const respond = async (_, response, noted) => {
    const { status = 200, headers = {}, body = '' } = await answer(noted);
    const location = headers.Location && { Location: withPort(headers.Location) };
    noted.status = status;
    response.writeHead(status, { ...headers, ...location });
    response.end(typeof body === 'string' ? withPort(body) : body);
  };
  const { server, port, requests } = await startServer(kind, respond, certificate);

  // A WebSocket gets the body of the site's answer as its only message.
  const webSockets = new WebSocketServer({ noServer: true });
  server.on('upgrade', (request, socket, head) => {
    const { method, url, headers, handshake } = request;
    requests.push({ method, url, headers, handshake, from: socket.remoteAddress });
    const { status, body } = answer(requests.at(-1));
    if (status === 403) return socket.end('HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n');
    webSockets.handleUpgrade(request, socket, head, (peer) => peer.on('error', noop).send(body));
  });
  return { requests, withPort };
}

function noop() {}

function describe(noted) {
  const { headers } = noted;
  const url = new URL(noted.url, `https://${headers[':authority'] ?? headers.host}`);
  const cookies = headers.cookie?.split('; ').map((pair) => pair.split('=')) ?? [];
  return Object.assign(noted, {
    site: `https://${url.hostname}`,
    path: url.pathname,
    query: Object.fromEntries(url.searchParams),
    cookies: Object.fromEntries(cookies),
    isPage: 'upgrade-insecure-requests' in headers && headers['sec-fetch-dest'] !== 'iframe',
  });
}

/** Runs in every page. */
const PRELUDE = `
  const show = (text) => console.log('shows ' + text);
  const call = (url, init) =>
    fetch(url, init).then((answer) => (answer.ok ? answer.text() : String(answer.status)), String);
  const post = (url, body) => call(url, { method: 'POST', body });
  const next = (target, type) => new Promise((resolve) => target.addEventListener(type, resolve));
  const message = async (target = window) => (await next(target, 'message')).data;
  const never = new Promise(() => {});`;

/** A page that runs `script`, and once loaded shows what that returns. */
export function scripted(script, html = '') {
  const run = `Promise.all([(async () => { ${script} })().catch(String), next(window, 'load')])`;
  const body = `<!doctype html><link rel=icon href="data:,">
    <script>${PRELUDE}; ${run}.then(([text]) => show(text))</script>${html}`;
  return { headers: { 'Content-Type': 'text/html' }, body };
}

export const page = (shown, html) => scripted(`return '${shown}'`, html);
export const refusal = (status) => ({ ...page(status), status });
export const redirect = (Location) => ({ status: 303, headers: { Location } });
export const text = (body, type = 'text/plain') => ({ headers: { 'Content-Type': type }, body });
export const script = (body) => text(body, 'text/javascript');
export const image = () =>
  text('<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>', 'image/svg+xml');

export const link = (url) => `<a href="${url}">Go</a>`;
export const form = (url) => `<form method=post action="${url}"><button>Go</button></form>`;

/** A page that shows whether its image loaded. */
export const pageWithImage = (url) =>
  scripted(
    `await next(window, 'load'); return document.images[0].naturalWidth ? 'whole' : 'broken'`,
    `<img src="${url}">`,
  );

export const withHeaders = (headers, answer) => ({
  ...answer,
  headers: { ...answer.headers, ...headers },
});
export function withCookie(cookie, answer) {
  const earlier = answer.headers?.['Set-Cookie'] ?? [];
  return withHeaders(
    { 'Set-Cookie': [...earlier, `${cookie}; Path=/; Secure; SameSite=Lax`] },
    answer,
  );
}

/** A token that holds only from the address that it was given to. */
export const tokenFor = ({ from }) => `for-${from.replaceAll('.', '-')}`;
