// Parts of the mock sites that direct requests are judged on.
import { scripted, text, withHeaders } from '../visits/web.js';

/** An image that is told by its width, and is too large to be a pixel. */
export const picture = (width = 1) =>
  text(
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="1">${' '.repeat(2000)}</svg>`,
    'image/svg+xml',
  );

export const cached = (policy, answer) => withHeaders({ 'Cache-Control': policy }, answer);
export const lasting = (answer) => cached('public, max-age=86400', answer);

const images = (urls) => urls.map((url) => `<img src="${url}">`).join('');

/** A page that shows the widths of its images. That of a broken one is 0. */
export const gallery = (urls, html = '') =>
  scripted(
    `await next(window, 'load'); return [...document.images].map((one) => one.naturalWidth).join(' ')`,
    images(urls) + html,
  );

export const numbered = (count, make) => Array.from({ length: count }, (_, n) => make(n + 1));
