import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseAbsoluteUrl } from '../../src/http/target.js';
import { STATIC_ASSETS, STATIC_FILE_REGEX } from '../../src/index.js';
import { parseRule } from '../../src/rules/config/document.js';
import { compileMatcher } from '../../src/rules/match/matcher.js';
import { RuleList } from '../../src/rules/match/rule-list.js';
import { inferResourceTypes } from '../../src/rules/resource-types.js';

const SEEDED = { seed: 6010, numRuns: 300 };

function subject(url: string, type = 'other', method = 'GET') {
  const { target, path } = parseAbsoluteUrl(url);
  return { url: target.origin + path, host: target.name, method, resourceTypes: [type] };
}

function matches(matcher, url: string, type?: string, method?: string) {
  return new RuleList([parseRule('block', matcher)]).find(subject(url, type, method)) !== undefined;
}

test.each([
  [{ regex: '\\.WOFF2$' }, 'https://a.test/f.woff2', true],
  [{ regex: '^https://a\\.test/' }, 'https://A.test:443/', true],
  [{ regex: ':8443/' }, 'https://a.test:8443/', true],
  [{ glob: '**/*.{png,jpg}' }, 'https://a.test/x/y.jpg', true],
  [{ glob: '*.png' }, 'https://a.test/y.png', false],
  [{ glob: 'https://a.test/*.png' }, 'https://a.test/x/y.png', false],
  [{ glob: 'https://a.test/?.png' }, 'https://a.test/y.png', true],
  [{ glob: 'https://a.test/a?b' }, 'https://a.test/a/b', false],
  [{ glob: '**/a.png' }, 'https://a.test/a.png?v=1', false],
  [{ glob: '**/(a)+.png' }, 'https://a.test/(a)+.png', true],
  [{ hosts: ['a.test'] }, 'https://www.a.test/', false],
  [{ hosts: ['A.test.'] }, 'https://a.TEST.:8443/', true],
  [{ hosts: ['*.a.test'] }, 'https://x.y.a.test/', true],
  [{ hosts: ['*.a.test'] }, 'https://a.test/', false],
  [{ hosts: ['*.a.test'] }, 'https://nota.test/', false],
  [{ hosts: ['bücher.test'] }, 'https://xn--bcher-kva.test/', true],
  [{ hosts: ['::1'] }, 'https://[0:0::1]/', true],
  [{ hosts: ['a.test'], regex: 'png' }, 'https://a.test/', true],
  [{ hosts: ['a.test'], regex: 'png', match: 'all' }, 'https://a.test/', false],
  [{ hosts: ['a.test'], regex: '', resourceTypes: [], match: 'all' }, 'https://a.test/', true],
  [{ regex: '.', except: { hosts: ['a.test'] } }, 'https://a.test/', false],
  [
    { regex: '.', except: { hosts: ['a.test'], except: { glob: '**/ok' } } },
    'https://a.test/ok',
    true,
  ],
  [{ resourceTypes: 'IMAGE, Other' }, 'https://a.test/', true],
  [{ regex: '(a+)+$' }, `https://b.test/${'a'.repeat(16_000)}!`, false],
])('matcher %# (%j) gives its answer', (matcher, url, expected) => {
  expect(matches(matcher, url)).toBe(expected);
});

describe('methods', () => {
  test('are a list or a comma-separated string, in any letter case', () => {
    const rule = parseRule('block', { methods: 'post, Put' });
    expect(rule).toEqual({
      ...parseRule('block', { methods: ['PUT', 'POST'] }),
      methods: ['POST', 'PUT'],
    });
    expect(
      ['GET', 'PUT'].map((method) => matches(rule, 'https://a.test/', 'other', method)),
    ).toEqual([false, true]);
    expect(() => parseRule('block', { methods: 'GTE' })).toThrow(
      'methods: "GTE" is not an HTTP method',
    );
  });

  test("are part of a rule's id", () => {
    const ids = ['', 'GET', 'PUT'].map((methods) => parseRule('block', { regex: 'a', methods }).id);
    expect(new Set(ids).size).toBe(3);
  });
});

describe('the static defaults', () => {
  test.each([
    ['https://a.test/app.JS?v=1', true],
    ['https://a.test/fonts/a.woff2', true],
    ['https://a.test/mexico', false],
    ['https://a.test/gift-cards', false],
    ['https://www.jstor.org/', false],
    ['https://cdn.js/', false],
    ['https://a.test/login?next=/a.js', false],
    ['https://a.test/a.js/page', false],
  ])('take %s for a static file: %s', (url, expected) => {
    expect(matches({ regex: STATIC_FILE_REGEX }, url)).toBe(expected);
  });

  test('never take a page or an API call for an asset', () => {
    const types = ['script', 'other', 'document', 'xhr', 'fetch'];
    const answers = types.map((type) => matches(STATIC_ASSETS, 'https://a.test/cart/add.js', type));
    expect(answers).toEqual([true, false, false, false, false]);
    expect(matches(STATIC_ASSETS, 'https://a.test/cart/add.js', 'script', 'POST')).toBe(false);
  });

  test('keep the released value of STATIC_FILE_REGEX', () => {
    const extensions =
      'txt|json|css|less|js|mjs|cjs|gif|ico|jpg|jpeg|svg|png|webp|avif|mkv|mp4|mpg|mpeg|webm|eot|otf|ttf|woff|woff2';
    expect(STATIC_FILE_REGEX).toBe(`^[^/?#]+//[^/?#]+/[^?#]*\\.(?:${extensions})(?:[?#]|$)`);
  });
});

test.each([
  [{ 'Proxy-Resource-Type': 'Font', 'Resource-Type': 'image' }, {}, ['font']],
  [{ 'Resource-Type': 'ping', 'Sec-Fetch-Dest': 'image' }, {}, ['ping']],
  [{ 'Resource-Type': 'beacon' }, {}, ['ping']],
  [{ 'Resource-Type': 'other', 'Sec-Fetch-Dest': 'image' }, {}, ['image']],
  [{ 'Resource-Type': 'prefetch', 'Sec-Fetch-Dest': 'empty' }, {}, ['fetch', 'xhr']],
  [{ 'Resource-Type': 'image' }, { isUpgrade: true }, ['websocket']],
  [{ 'Sec-Fetch-Dest': 'report' }, {}, ['cspreport']],
  [
    { 'Sec-Fetch-Dest': 'empty', 'Sec-Fetch-Mode': 'no-cors', Accept: 'text/css' },
    {},
    ['stylesheet'],
  ],
  [
    { 'Sec-Fetch-Dest': 'empty', 'Sec-Fetch-Mode': 'cors', Accept: 'image/png' },
    {},
    ['fetch', 'xhr'],
  ],
  [{ 'Sec-Fetch-Dest': 'empty' }, { isUpgrade: true }, ['websocket']],
  [{ Accept: 'text/event-stream', 'Sec-Fetch-Dest': 'empty' }, {}, ['eventsource']],
  [{ 'Sec-Fetch-Dest': 'iframe' }, {}, ['document']],
  [{ 'Sec-Fetch-Dest': 'empty' }, {}, ['fetch', 'xhr']],
  [{ 'Sec-Fetch-Dest': 'constructor' }, {}, ['other']],
  [{ Accept: 'text/css,*/*' }, { isPlainHttp: true }, ['stylesheet']],
  [{ Accept: 'image/avif' }, { isPlainHttp: true }, ['image']],
  [{ Accept: 'image/avif' }, {}, ['other']],
])('headers %j with %j mean %j', (headers, facts, types) => {
  expect(inferResourceTypes(Object.entries(headers), facts)).toEqual(types);
});

describe('for any input', () => {
  const joined = (parts, maxLength) =>
    fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength }).map((list) => list.join(''));
  const hosts = fc.constantFrom('a.test', 'cdn.a.test', 'img.b.test');
  const urls = fc
    .tuple(hosts, joined(['img', 'IMG', '/', '.png', '.js', 'a', '?v=1'], 5))
    .map(([host, path]) => `https://${host}/${path}`);
  const regexes = joined(
    ['img', '\\.png', '(?:js|png)', '.*', 'a+', '(?:cdn)?', '/', '[ab]', '$', '|a\\.test'],
    4,
  );

  test('a regex agrees with RegExp', () => {
    const agrees = (regex, url) =>
      expect(matches({ regex }, url)).toBe(new RegExp(regex, 'i').test(url));
    fc.assert(
      fc.property(regexes, urls, (...args) => void agrees(...args)),
      SEEDED,
    );
  });

  test('a URL with its special characters escaped is a glob for itself alone', () => {
    const property = fc.property(urls, urls, (url, other) => {
      expect(matches({ glob: url.replaceAll('?', '\\?') }, other)).toBe(url === other);
    });
    fc.assert(property, SEEDED);
  });

  test('the indexed list finds the rule that a plain scan finds', () => {
    const fields = {
      regex: regexes,
      glob: joined(['**', '*', '/', 'img', '.png', '{a,js}', '?'], 5),
      hosts: fc.subarray(['a.test', '*.a.test', '*.test'], { minLength: 1 }),
      resourceTypes: fc.subarray(['image', 'script'], { minLength: 1 }),
      methods: fc.constantFrom('GET', 'POST'),
    };
    const simple = fc
      .record(fields, { requiredKeys: [] })
      .filter((one) => Object.keys(one).length > 0);
    const extras = fc.record({ match: fc.constant('all'), except: simple }, { requiredKeys: [] });
    const matcher = fc
      .tuple(simple, extras)
      .map(([one, more]) => parseRule('block', { ...one, ...more }));
    const property = fc.property(
      fc.array(matcher, { maxLength: 6 }),
      urls,
      fc.constantFrom('image', 'other'),
      (rules, url, type) => {
        const request = subject(url, type);
        expect(new RuleList(rules).find(request)).toBe(
          rules.find((rule) => compileMatcher(rule)(request)),
        );
      },
    );
    fc.assert(property, SEEDED);
  });
});

test.each(['regex', 'glob', 'resourceTypes', 'match', 'except'])(
  'an empty %s counts as absent',
  (field) => {
    const plain = { hosts: ['a.test'] };
    for (const empty of ['', []]) {
      const padded = { ...plain, [field]: empty };
      expect(parseRule('block', padded)).toEqual(parseRule('block', plain));
      expect(parseRule('block', { glob: '**', except: padded }).except).toEqual(plain);
      expect(() => parseRule('block', { [field]: empty })).toThrow('needs at least one of');
    }
  },
);
