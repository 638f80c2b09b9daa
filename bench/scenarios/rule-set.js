// A rule set in the style of a tracker block list and per-site passthrough rules, and URLs that
// share its vocabulary but match none of it: a miss is the costly case, as no rule ends the search.
import { createHash } from 'node:crypto';
import { SMALL } from '../servers/content.js';

const WORDS =
  'ads api assets banner cdn collect fonts img media metrics pixel player promo shop static track widget'.split(
    ' ',
  );
const DOMAINS = ['example', 'test', 'invalid'];
const EXTENSIONS = ['js', 'css', 'png', 'woff2', 'json', 'html', 'webp'];

const pick = (list, i) => list[i % list.length];
const hash = (i) => createHash('sha1').update(String(i)).digest('hex');
const name = (i) => `${pick(WORDS, i)}${hash(i).slice(0, 6)}`;
const domain = (i) => `${name(i)}.${pick(DOMAINS, i)}`;
const escaped = (text) => text.replaceAll('.', '\\.');

const PATTERNS = [
  (i) => ({ glob: `**/${name(i)}/**` }),
  (i) => ({ glob: `https://*.${domain(i)}/**/*.{png,jpg,webp}` }),
  (i) => ({ glob: `**/${name(i)}-*.js` }),
  (i) => ({ glob: `https://${domain(i)}/static/**`, resourceTypes: ['script'], match: 'all' }),
  (i) => ({ regex: `^https://([a-z0-9-]+\\.)*${escaped(domain(i))}/` }),
  (i) => ({ regex: `/${name(i)}/v\\d+/(collect|track|pixel)` }),
  (i) => ({ regex: `[?&]${name(i)}_id=[0-9a-f]{8,}` }),
  (i) => ({ regex: `/assets/${name(i)}[.-].*\\.(css|js|woff2?)(\\?|$)` }),
];

/** 1,000 patterns and 10,000 host names, and a path that the last blocking pattern refuses. */
export function buildRuleSet() {
  const patterns = Array.from({ length: 1000 }, (_, i) => pick(PATTERNS, i)(i));
  const hosts = Array.from({ length: 10_000 }, (_, i) => (i % 2 ? '*.' : '') + domain(1000 + i));
  const lastBlocking = 504;
  return {
    rules: {
      block: [{ hosts: hosts.slice(0, 8000) }, ...patterns.slice(0, lastBlocking + 1)],
      passthrough: [{ hosts: hosts.slice(8000) }, ...patterns.slice(lastBlocking + 1)],
    },
    blockedPath: `${SMALL.path}/${name(lastBlocking)}/file.js`,
  };
}

/** No two are alike, so remembering decisions by URL gains nothing. */
export function variedRequests() {
  let i = 0;
  return () => {
    const id = (Math.imul(++i, 0x9e3779b1) >>> 0).toString(16);
    const file = `${pick(WORDS, i * 7)}-${id}.${pick(EXTENSIONS, i)}`;
    const query = i % 3 ? '' : `?v=${i}&session_id=${id}&utm_source=newsletter`;
    return {
      size: SMALL.size,
      path: `${SMALL.path}/assets/${pick(WORDS, i)}/v${i % 4}/${file}${query}`,
    };
  };
}
