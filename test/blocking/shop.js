// A small site that shows whether it loaded whole. A mock site is this, behind a gate.
import { startOrigin } from '../support/origins.js';

export const HTML = { 'Content-Type': 'text/html' };
export const WHOLE = { script: true, style: true, image: true, background: true, api: 'fresh' };

const SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>';

/** Runs in the page. */
async function report() {
  const style = getComputedStyle(document.body);
  const api = await fetch('/api', { method: 'POST' }).then((answer) => answer.text(), String);
  const background = performance
    .getEntriesByType('resource')
    .find(({ name }) => name.includes('/back.svg'));
  window.loaded = {
    script: window.hasScript === true,
    style: style.color === 'rgb(1, 2, 3)',
    image: document.images[0].naturalWidth === 1,
    background: background?.decodedBodySize > 0,
    api,
  };
}

function contentOf(path, query, assets) {
  if (path === '/app.js') return ['text/javascript', 'window.hasScript = true;'];
  if (path === '/app.css')
    return ['text/css', `body { color: rgb(1, 2, 3); background: url(/back.svg${query}) }`];
  if (path.endsWith('.svg') || path === '/favicon.ico') return ['image/svg+xml', SVG];
  if (path === '/api') return ['text/plain', 'fresh'];
  const page = `<link rel=stylesheet crossorigin href="${assets}/app.css${query}"><script src="${assets}/app.js${query}"></script>
    <body><img src="${assets}/logo.svg${query}"><script>onload = ${report}</script>`;
  return ['text/html', page];
}

/**
 * `gate(asked, response)` returns true if it has answered. `asked` has the `path`, `query`, `from`,
 * `method`, `headers` and `isPage`. Assets are on `assetHost`, with the query that `sign(from)` gives.
 */
export async function startShop(kind, { gate, assetHost, sign = () => '' }) {
  const shop = await startOrigin(kind, (request, response, noted) => {
    const { pathname: path, search: query } = new URL(noted.url, 'http://shop');
    const isPage = /^\/(page-\d+)?$/.test(path);
    const asked = Object.assign(noted, { path, query, isPage });
    if (gate(asked, response)) return;
    const assets = assetHost ? shop.url.replace('shop.site.localhost', assetHost) : '';
    const [type, body] = contentOf(path, isPage ? sign(asked.from) : query, assets);
    response
      .writeHead(200, {
        'Content-Type': type,
        'Timing-Allow-Origin': '*',
        'Access-Control-Allow-Origin': '*',
      })
      .end(body);
  });
  shop.url = shop.url.replace('localhost', 'shop.site.localhost');
  return shop;
}

/** Resolves to what the page reports, after any challenge, or to the text that it is stuck on. */
export async function load(page, url) {
  await page.goto(url, { waitUntil: 'commit' }).catch(() => {});
  const loaded = await page
    .waitForFunction(() => window.loaded, null, { timeout: 15_000 })
    .catch(() => {});
  return loaded ? loaded.jsonValue() : page.content();
}
