import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatProxy } from '../../src/common/end-proxy.js';
import { InputError } from '../../src/common/errors.js';
import { PROXY_PROTOCOLS } from '../../src/common/proxy-protocols.js';
import { resolveSettings } from '../../src/options/settings.js';
import { parseProxy } from '../../src/rules/config/proxy-formats.js';
import { writeTemp } from '../support/pki.js';

const SEEDED = { seed: 6010, numRuns: 500 };
const endpoints = {
  host: fc.constantFrom('gate.example', '10.0.0.1', '2001:db8::1', 'my_proxy'),
  port: fc.integer({ min: 1, max: 65_535 }),
};

test('any credentials survive a trip through a URL', () => {
  const text = fc.string({ unit: 'grapheme', minLength: 1 });
  const proxies = fc.record({
    protocol: fc.constantFrom(...PROXY_PROTOCOLS),
    ...endpoints,
    username: text,
    password: text,
  });
  fc.assert(
    fc.property(
      proxies,
      (proxy) => void expect(parseProxy(formatProxy(proxy))).toEqual({ ...proxy }),
    ),
    SEEDED,
  );
});

test("each vendor's spelling is read rightly, or called ambiguous, and never guessed", () => {
  const credentials = {
    username: fc.stringMatching(/^[\w.-]{1,8}$/),
    password: fc.stringMatching(/^[\w%:@#!.]{1,8}$/),
  };
  let read = 0;
  const property = fc.property(fc.record({ ...endpoints, ...credentials }), (proxy) => {
    const endpoint = `${proxy.host.includes(':') ? `[${proxy.host}]` : proxy.host}:${proxy.port}`;
    const login = `${proxy.username}:${proxy.password}`;
    for (const spelling of [
      `${endpoint}:${login}`,
      `${login}@${endpoint}`,
      `${login}:${endpoint}`,
      `${endpoint}@${login}`,
    ]) {
      try {
        expect(parseProxy(spelling)).toEqual({ protocol: 'http', ...proxy });
        read++;
      } catch (error) {
        expect(error.message).toMatch(/^is ambiguous/);
      }
    }
  });
  fc.assert(property, SEEDED);
  expect(read).toBeGreaterThan(4 * SEEDED.numRuns * 0.9);
});

test('any other text is refused with a reason that does not quote it', () => {
  const property = fc.property(fc.string(), fc.string(), (before, after) => {
    try {
      expect(parseProxy(`${before}hunter2${after}`).port).toBeGreaterThan(0);
    } catch (error) {
      expect([error instanceof InputError, error.message.includes('hunter2')]).toEqual([
        true,
        false,
      ]);
    }
  });
  fc.assert(property, SEEDED);
});

const SAVED_AS = {
  'with a BOM': (text) => `\uFEFF${text}`,
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with stray spaces and blank lines': (text) => `\n${text.replaceAll('\n', ' \t\n\n')}`,
  'as UTF-16LE': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'as UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'as UTF-16 with no BOM': (text) => Buffer.from(text, 'utf16le'),
};

const overridesOf = async (flag: string, content) => {
  const path = writeTemp('file', content);
  return (await resolveSettings({ [flag]: flag === 'upstream' ? `@${path}` : path })).overrides;
};

describe.each([
  ['upstream', '# Vendor\n10.0.0.1:8000:me:pä#ss\nsocks5://10.0.0.2:1080 # spare\n'],
  ['config', "# Rules\nblock:\n  - regex: 'ä'\nchain:\n  hops:\n    - proxyUrl: 10.0.0.1:8000\n"],
  ['config', '{\n"block": [{ "regex": "ä" }],\n"chain": { "hops": [{ "proxyUrl": null }] }\n}\n'],
])('a file for --%s (%#)', (flag, clean) => {
  test.each(Object.keys(SAVED_AS))('reads the same %s', async (how) => {
    const expected = await overridesOf(flag, clean);
    expect(expected.chain.hops).toHaveLength(1);
    expect(await overridesOf(flag, SAVED_AS[how](clean))).toEqual(expected);
  });
});

test.each([
  ['upstream', '10.0.0.1:1\n\nme:hunter2\n', /line 3: is not an end proxy/],
  ['upstream', 'a.test:1:hunter2.test:2\n', /line 1: is ambiguous/],
  ['upstream', '# nothing\n', /lists no end proxy/],
  ['config', 'chain:\n  hops: [\n    password: "hunter2\n', /line \d, column \d+: not valid/],
  [
    'config',
    'chain: { hops: [{ proxyUrl: "u:hunter2@${SHUNPIKE_UNSET}:1" }] }',
    /SHUNPIKE_UNSET is not set/,
  ],
  ['config', '// hunter2\n{ "block": [] }', /line 1: JSON has no comments/],
  ['config', '{\n  // hunter2\n  "block": []\n}', /line 2: JSON has no comments/],
  ['config', '{\n  "block": [] /* hunter2 */\n}', /line 2: JSON has no comments/],
  ['config', '{ "block": [{\n"regex": // hunter2\n "a" }] }', /line 2: JSON has no comments/],
  ['config', '', /holds no rules/],
  ['config', 'chain:\n#  hops: []\n', /chain: is empty/],
])(
  'a bad file for --%s is refused by its line, without its password (%#)',
  async (flag, text, reason) => {
    const { message } = await overridesOf(flag, text).catch((error) => error);
    expect(message).toMatch(reason);
    expect(message).not.toContain('hunter2');
  },
);

test('what only looks like a comment in JSON is left alone', async () => {
  const rules = `{ "glob": "**/*" }, { "regex": ' //a' }, { "glob": https://*.a.test/* }`;
  const { block } = await overridesOf('config', `{ "block": [ # not // this\n ${rules} ] }`);
  expect(block).toMatchObject([
    { glob: '**/*' },
    { regex: ' //a' },
    { glob: 'https://*.a.test/*' },
  ]);
});
