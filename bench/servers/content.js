// What the origin serves, apart from the Python documentation.
import { randomBytes } from 'node:crypto';
import { mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const SMALL = { path: '/small', size: 1024 };
export const LARGE = { path: '/large', size: 2 ** 20 };
export const HUGE = { path: '/huge', size: 2e9 };
export const PAGE = { path: '/page/index.html', assets: 100 };

export const SPREAD_PAGE = '/spread.html';

const filler = (size) => randomBytes(size / 2).toString('hex');

const STYLE = {
  extension: 'css',
  tag: (name) => `<link rel="stylesheet" href="${name}">`,
  body: () => `/* ${filler(8_000)} */`,
};
const SCRIPT = {
  extension: 'js',
  tag: (name) => `<script defer src="${name}"></script>`,
  body: () => `/* ${filler(30_000)} */`,
};
// A 1×1 GIF. Decoders ignore what follows it, so the load time is transfer and not drawing.
const PIXEL = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64');
const IMAGE = {
  extension: 'gif',
  tag: (name) => `<img src="${name}">`,
  body: () => Buffer.concat([PIXEL, randomBytes(15_000)]),
};
const ASSET_MIX = [STYLE, SCRIPT, SCRIPT, ...Array(7).fill(IMAGE)];

function writePage(root) {
  mkdirSync(join(root, 'page'));
  const html = ['<!doctype html><title>Assets</title><link rel="icon" href="data:,">'];
  for (let i = 0; i < PAGE.assets; i++) {
    const { extension, tag, body } = ASSET_MIX[i % ASSET_MIX.length];
    const name = `${i}.${extension}`;
    writeFileSync(join(root, 'page', name), body());
    html.push(tag(name));
  }
  writeFileSync(join(root, PAGE.path), html.join('\n'));
}

/** A page on four hosts. Its script calls the API, and `window.done` resolves once all has come. */
export function writeSpreadPage(root, { script, images, api }) {
  const pictures = [3, 4, 5, 6, 7, 8].map((n) => IMAGE.tag(`${images}/page/${n}.gif`));
  const head = '<!doctype html><title>Spread</title><link rel="icon" href="data:,">';
  const html = [head, ...pictures, `<script src="${script}/spread.js"></script>`];
  writeFileSync(join(root, SPREAD_PAGE), html.join('\n'));
  writeFileSync(
    join(root, 'spread.js'),
    `window.done = Promise.all([
      fetch('${api}${SMALL.path}').then((response) => response.arrayBuffer()),
      new Promise((resolve) => addEventListener('load', resolve)),
    ]).then(([body]) => ({
      ms: performance.now(),
      isWhole: body.byteLength === ${SMALL.size} && [...document.images].every((image) => image.naturalWidth),
    }));`,
  );
}

export function writeContent(root) {
  for (const { path, size } of [SMALL, LARGE]) writeFileSync(join(root, path), randomBytes(size));
  // A sparse file, which takes no room on disk.
  writeFileSync(join(root, HUGE.path), '');
  truncateSync(join(root, HUGE.path), HUGE.size);
  writePage(root);
}
