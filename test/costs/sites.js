// Sites of several kinds, and one crawl that a browser makes of any of them.
import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { startOrigin } from '../support/origins.js';
import { makeCertificate, testPki } from '../support/pki.js';

const PAGES = 3;
const LASTING = { 'cache-control': 'public, max-age=86400' };

/** As long as a public site's chain, which is most of a handshake. */
async function publicSizedChain() {
  const issuer = await makeCertificate({ issuer: testPki().ca, isCa: true });
  const others = Array.from({ length: 40 }, () => `${randomBytes(15).toString('hex')}.test`);
  const { cert, key } = await makeCertificate({ issuer, names: ['*.site.localhost', ...others] });
  return { cert: cert + issuer.cert, key };
}

function send(response, type, body, headers = {}) {
  response.writeHead(200, { 'content-type': type, 'content-length': body.length, ...headers });
  response.end(body);
}

/** About `bytes` of text, once it has been compressed. */
const filler = (bytes) => randomBytes(bytes).toString('hex');

/**
 * Each page has a stylesheet and a script that all share, `images` of its own on another host, and
 * `calls` to each of `apiHosts` hosts. Its first page sets a cookie.
 */
export async function startSite(kind, shape) {
  const { pageBytes, images = 0, imageBytes = 0, apiHosts = 1, calls = 1 } = shape;
  const urlOf = (host) => origin.url.replace('localhost', `${host}.site.localhost`);
  const pageFor = (path) => {
    const each = (count, make) => Array.from({ length: count }, (_, n) => make(n));
    const apis = each(apiHosts, (n) => urlOf(`api${n}`));
    return `<!doctype html><link rel=icon href=data:,><link rel=stylesheet href=/site.css>
      <script src=/site.js></script>
      ${each(images, (n) => `<img src=${urlOf('cdn')}${path}/${n}.svg>`).join('')}
      <script>window.done = Promise.all(${JSON.stringify(apis)}.map(async (api) => {
        for (let n = 0; n < ${calls}; n++) {
          const post = n % 2 ? { method: 'POST', body: 'x'.repeat(300) } : {};
          await (await fetch(api + '/price?n=' + n, { credentials: 'include', ...post })).text();
        }
      }))</script><!-- ${filler(pageBytes)} -->`;
  };
  const gzipped = { 'content-encoding': 'gzip' };
  const [style, script] = [1, 2].map((n) => gzipSync(`/* ${filler(n * pageBytes)} */`));
  const image = Buffer.from(
    `<svg xmlns="http://www.w3.org/2000/svg"><!-- ${filler(imageBytes / 2)} --></svg>`,
  );
  const handle = ({ url, headers }, response) => {
    if (url === '/site.css') return send(response, 'text/css', style, { ...LASTING, ...gzipped });
    if (url === '/site.js')
      return send(response, 'text/javascript', script, { ...LASTING, ...gzipped });
    if (url.endsWith('.svg')) return send(response, 'image/svg+xml', image, LASTING);
    if (url.startsWith('/price')) {
      return send(response, 'application/json', Buffer.from(`"${filler(60)}"`), {
        'access-control-allow-origin': headers.origin,
        'access-control-allow-credentials': 'true',
      });
    }
    const cookie = `visitor=${filler(24)}; Domain=site.localhost; Path=/`;
    const greeting = headers.cookie ? {} : { 'set-cookie': cookie };
    send(response, 'text/html', gzipSync(pageFor(url)), { ...gzipped, ...greeting });
  };
  const origin = await startOrigin(kind, handle, kind === 'plain' ? {} : await publicSizedChain());
  return urlOf('www');
}

export async function crawl(browser, site, options) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  for (let n = 0; n < PAGES; n++) {
    await page.goto(`${site}/item/${n}`);
    await page.evaluate(() => window.done);
  }
  await context.close();
}
