import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createServer } from 'node:net';
import Ajv from 'ajv';
import fc from 'fast-check';
import { launch } from 'shunpike';
import { describe, expect, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { resolveSettings } from '../../src/options/settings.js';
import { parseConfigText } from '../../src/rules/config/file.js';
import { faultOfGlob, faultOfRegex } from '../../src/rules/config/pattern-warnings.js';
import { globPattern } from '../../src/rules/match/patterns.js';
import { defer, tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { chainOf, spawnDaemon, startCli, startDaemon } from '../support/daemon.js';
import { serve } from '../support/origins.js';
import { writeFiles } from './support.js';

const read = async (text) =>
  (await resolveSettings({ config: writeFiles({ c: text }).path('c') })).overrides;

const WRITTEN = `# yaml-language-server: $schema=config.schema.json
$schema: config.schema.json
x-shop: &shop { hosts: [shop.example] }
block:
passthrough:
${Array.from({ length: 150 }, (_, n) => `  - { regex: a${n}, except: *shop }`).join('\n')}
chain:
  hops:
    - proxyUrl: 'me:\${SHUNPIKE_UNSET:-fallback}@gate.test:1080'
      scheme: socks5
      rotate: \${SHUNPIKE_UNSET-never}
      costPerGb: '6.5'
      tries: "2"
      vars: { timeout: '5' }
`;

test('defaults of variables, many aliases, $schema and numbers in quotes all work', async () => {
  const { passthrough, chain } = await read(WRITTEN);
  expect(passthrough).toHaveLength(150);
  expect(chain.hops).toEqual([
    {
      name: 'hop-1',
      proxyUrl: 'socks5://me:fallback@gate.test:1080',
      rotate: 'never',
      costPerGb: 6.5,
      tries: 2,
      vars: { timeout: '5' },
    },
  ]);
});

test('only the form with a colon takes an empty variable for unset', () => {
  const { sections } = parseConfigText('a: ["${E:-x}", "${E-x}", "${S:-x}"]', { E: '', S: 's' });
  expect(sections.a).toEqual(['x', '', 's']);
  expect(() => parseConfigText('a: ${E:?needed}', { E: '' })).toThrow('E is not set');
});

test('aliases that multiply without end are refused', async () => {
  const levels = Array.from(
    { length: 12 },
    (_, n) => `x-${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`,
  );
  await expect(read(`x-0: &a0 a\n${levels.join('\n')}\nblock: *a12`)).rejects.toThrow(
    'YAML aliases',
  );
});

test('a saved GET /api/config is refused, as it holds no passwords', async () => {
  const daemon = await startDaemon(chainOf(['me:hunter2@gate.test:1']));
  const { text } = await daemon.api('GET', '/api/config');
  await expect(read(text)).rejects.toThrow(/chain.hops\[0\]: has \*\*\* for a password/);
});

test("the package's JSON Schema takes what the daemon takes, and finds slips", () => {
  const path = createRequire(import.meta.url).resolve('shunpike/config.schema.json');
  const isValid = new Ajv({ strictTypes: false }).compile(JSON.parse(readFileSync(path, 'utf8')));
  expect([isValid(parseYaml(WRITTEN, { maxAliasCount: -1 })), isValid.errors]).toEqual([
    true,
    null,
  ]);
  const slips = [
    { chain: { hops: [{ proxyURL: 'a.test:1' }] } },
    { chain: { hops: [{ proxyUrl: null, tries: 'two' }] } },
    { block: [{ regex: 'a', except: { host: 'a' } }] },
    { cache: { mode: 'on' } },
  ];
  expect(slips.filter((slip) => isValid(slip))).toEqual([]);
});

describe('a pattern that can never match', () => {
  test.each([
    ['*.png', 'whole URL'],
    ['/static/**', 'whole URL'],
    ['example.com/**', 'whole URL'],
    ['*/*.png', 'whole URL'],
    ['https://example.com:443/**', 'default port'],
    ['https://Example.com/**', 'lower case'],
    ['https://example.com', 'has a path'],
    ['**/café.png', 'percent-encoded'],
  ])('the glob %s brings a warning', (glob, fix) => expect(faultOfGlob(glob)).toContain(fix));

  test.each([
    ['/\\.png$/i', 'literal'],
    ['/^https:/', 'literal'],
    ['^example\\.com', 'whole URL'],
    ['^/api/', 'whole URL'],
    ['^https://a\\.test:443/', 'default port'],
    ['^https?://a\\.test:443/', 'default port'],
    ['^https://a\\.test$', 'has a path'],
    ['café', 'percent-encoded'],
  ])('the regex %s brings a warning', (regex, fix) => expect(faultOfRegex(regex)).toContain(fix));

  test('patterns that can match bring none', () => {
    const globs = [
      '**/*.PNG',
      '*://*.a.test/**',
      'http*://a.test:8443/A',
      '{http,https}://a.test/*',
      'https://a.test**',
      'wss://**',
      'http://a.test:443/',
    ];
    const regexes = [
      '/ads/',
      '/v1.2/i/',
      '^https?://',
      '^wss',
      '\\.png$',
      '^a|png',
      'caf(é|e)',
      '^[^/]+//a',
      'a ?',
    ];
    expect([...globs.filter(faultOfGlob), ...regexes.filter(faultOfRegex)]).toEqual([]);
  });

  test('a glob that matches some URL is never warned of', () => {
    const url = 'https://a.test/B/c.png';
    const swaps = fc.array(
      fc.tuple(fc.nat(url.length), fc.nat(12), fc.constantFrom('*', '**', '?')),
      { maxLength: 3 },
    );
    const property = fc.property(swaps, (list) => {
      const glob = list.reduce(
        (text, [at, length, mark]) => text.slice(0, at) + mark + text.slice(at + length),
        url,
      );
      if (globPattern(glob).test(url)) expect([glob, faultOfGlob(glob)]).toEqual([glob, undefined]);
    });
    fc.assert(property, { seed: 6010, numRuns: 3_000 });
  });

  test("is in the log and in the API's answers, which can be sent again", async () => {
    const never = { glob: '*.png' };
    const { client, logs } = await startDaemon({ block: [never] });
    expect(logs.map(({ msg }) => msg)).toContainEqual(
      expect.stringMatching(/^block\[0\].glob: can never match/),
    );
    const rule = await client.addRule('passthrough', never);
    const chain = await client.setChain({ hops: [{ proxyUrl: 'a.test:1', onlyApplies: never }] });
    const { config } = await client.setConfig({ block: [rule], chain });
    expect([rule, chain, config].map(({ warnings }) => warnings.length)).toEqual([1, 1, 2]);
    await client.setConfig(config);
    expect(JSON.stringify((await client.getConfig()).config)).not.toContain('warnings');
  });
});

test('a RegExp is taken as a pattern, by launch() and by the client', async () => {
  const proxy = await launch({ block: [{ regex: /\/ads\/.*\.PNG$/i }], logLevel: 'error' });
  defer(() => proxy.close());
  await proxy.addRule('passthrough', { regex: /\.css$/ });
  const actionFor = async (path) => (await proxy.explain(`https://a.test${path}`)).action;
  expect([await actionFor('/ads/a.png'), await actionFor('/a.css')]).toEqual([
    'block',
    'passthrough',
  ]);
});

describe('validate', () => {
  test('prints hops, members, counts and warnings, and no password', async () => {
    const { path } = writeFiles({
      'pool.csv': 'a.test,1080,me,hunter2\n',
      'ads.txt': 'ads.test\n',
      'c.yaml': "block: [{ glob: '*.png' }]\n",
    });
    const flags = [
      '--upstream',
      `@${path('pool.csv')}`,
      '--scheme',
      'socks5',
      '--cost-per-gb',
      '3',
      '--static-direct',
      '--config',
      path('c.yaml'),
      '--block-list',
      path('ads.txt'),
    ];
    const { code, stdout } = await startCli(['validate', ...flags, '--json']).exited;
    expect([code, JSON.parse(stdout)]).toEqual([
      0,
      {
        hops: [
          { name: 'direct', members: [] },
          { name: 'hop-2', members: ['socks5://me:***@a.test:1080'] },
        ],
        rules: { block: 2, passthrough: 0, tunnel: 0 },
        lists: [{ path: path('ads.txt'), domains: 1, filters: 0, passedOver: 0 }],
        warnings: [expect.stringContaining('can never match')],
      },
    ]);
    expect((await startCli(['validate', ...flags]).exited).stdout).toMatch(
      /hop-2 +1 +socks5:.*Rules: 2 block.*Warning: /s,
    );
  });

  test.each([
    [['--upstream', 'proxies.txt'], 'put @ before it'],
    [['--cost-per-gb', '3'], 'needs --upstream'],
    [['--block-list', 'no-such-list.txt'], 'no such file'],
  ])('exits 2 for %j', async (flags, fix) => {
    expect(await startCli(['validate', ...flags]).exited).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(fix),
    });
  });
});

test('--cost-per-gb prices each --upstream hop', async () => {
  const { chain } = (
    await resolveSettings({
      upstream: ['a.test:1', 'b.test:1'],
      costPerGb: '6.5',
      staticDirect: true,
    })
  ).overrides;
  expect(chain.hops.map(({ costPerGb }) => costPerGb)).toEqual([undefined, 6.5, 6.5]);
});

test.each(['http', 'https'])(
  'a SOCKS proxy that is taken for HTTP fails an %s request with the fix',
  async (scheme) => {
    const socks = await serve(createServer((socket) => socket.once('data', () => socket.end())));
    const daemon = await startDaemon(chainOf([`127.0.0.1:${socks.port}`]));
    expect((await request(daemon, `${scheme}://localhost:9/`)).text).toContain('--scheme socks5');
  },
);

test("`shunpike ca` prints the running daemon's CA, and says when it makes one", async () => {
  const daemon = await spawnDaemon(['--ca-dir', tempDir()]);
  const ca = () => startCli(['ca', '--admin-port', new URL(daemon.adminUrl).port]).exited;
  expect(await ca()).toEqual({ code: 0, stdout: `${daemon.caCert}\n`, stderr: '' });
  await daemon.kill();
  const { stdout, stderr } = await ca();
  expect(stderr).toContain(`Made a new CA at ${stdout.trim()}`);
});
