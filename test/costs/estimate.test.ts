// Estimates from HARs in the shapes that browsers save.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { Estimator } from '../../src/costs/estimate/estimator.js';
import { compileRules } from '../../src/rules/compile.js';
import { parseDocument } from '../../src/rules/config/document.js';
import { tempDir } from '../support/cleanup.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { writeTemp } from '../support/pki.js';
import { run, runJson } from './support.js';

const RES = { name: 'res', proxyUrl: 'http://res.test:1', costPerGb: 8 };
const STATIC_DIRECT = { chain: { staticDirect: true, hops: [RES] } };
const SETTINGS = {
  cacheSizes: { memoryBytes: 64e6, diskBytes: 1e9, entryBytes: 16e6 },
  fingerprint: 'chrome',
} as const;
const WORD = 'a1b2c3d4e5f6a7b8';
const COOKIE = { cookie: `id=${WORD}` };
const MB = 1e6;

const listed = (fields) => Object.entries(fields).map(([name, value]) => ({ name, value }));

/** As Chrome saves it. `response` and `more` add to the response and the entry, or replace their fields. */
function entry(url: string, type = 'document', options = {}) {
  const { sent = {}, got = {}, bytes = MB, method = 'GET', response, ...more } = options;
  const fields = { ':authority': 'shop.test', 'accept-encoding': 'gzip', 'sec-fetch-dest': type };
  return {
    startedDateTime: '2024-05-01T10:00:00.000Z',
    time: 20,
    request: {
      method,
      url: new URL(url, 'https://shop.test').href,
      headers: listed({ ...fields, ...sent }),
    },
    response: {
      status: 200,
      httpVersion: 'h2',
      headers: listed(got),
      content: { size: 4 * bytes },
      headersSize: -1,
      bodySize: -1,
      _transferSize: bytes,
      ...response,
    },
    ...more,
  };
}

const harOf = (entries) => JSON.stringify({ log: { version: '1.2', entries } });

/** Sizes are in whole megabytes, which hides the handshakes. */
async function estimateOf(entries, document: object = { chain: { hops: [RES] } }) {
  const estimator = await Estimator.open(await compileRules(parseDocument(document)), SETTINGS);
  await estimator.add('a.har', [Buffer.from(harOf(entries))] as never);
  const result = estimator.result();
  const [paid, direct, blocked, cached] = ['paid', 'direct', 'blocked', 'cached'].map((kind) =>
    Math.round(result[`${kind}Bytes`] / MB),
  );
  return { ...result, paid, direct, blocked, cached };
}

test("the daemon's rules for direct requests decide, and each paid asset has its reason", async () => {
  const estimate = await estimateOf(
    [
      entry('/', 'document', { got: { 'set-cookie': COOKIE.cookie } }),
      entry('/logo.png', 'image', { sent: COOKIE, bytes: 5 * MB }),
      entry(`/avatar/${WORD}.png`, 'image', { sent: COOKIE, bytes: 3 * MB }),
      entry('/me.js', 'script', { sent: COOKIE, got: { vary: 'Cookie' }, bytes: 2 * MB }),
      entry('https://ads.test/ad.js', 'script', { bytes: 7 * MB }),
      entry('https://own.test/hook?key=1', 'empty', { method: 'POST', sent: COOKIE }),
    ],
    { ...STATIC_DIRECT, block: [{ hosts: ['ads.test'] }], passthrough: [{ hosts: ['own.test'] }] },
  );
  expect(estimate).toMatchObject({ requests: 6, pages: 1, paid: 6, direct: 8, blocked: 7 });
  expect(estimate.cost).toBeCloseTo(0.048, 3);
  expect(estimate.baseline.cost).toBeCloseTo(19 * 0.008, 3);
  expect(estimate.paths.map(({ whyPaid }) => whyPaid)).toEqual([
    'it holds a word from a cookie or from Authorization',
    'the anonymous answer had Vary: Cookie',
    undefined,
  ]);
  expect(estimate.directUrls).toMatchObject([
    { url: 'https://own.test/hook?key=1', anonymous: false },
    { url: 'https://shop.test/logo.png', anonymous: true },
    { url: 'https://shop.test/me.js', anonymous: true },
  ]);
  expect(estimate.warnings).toEqual([]);
});

test('the assets of a tunnelled host are paid, as the daemon cannot see them', async () => {
  const tunnelled = { ...STATIC_DIRECT, tunnel: [{ hosts: ['shop.test'] }] };
  const estimate = await estimateOf([entry('/'), entry('/a.png', 'image')], tunnelled);
  expect(estimate).toMatchObject({ paid: 2, directBytes: 0 });
});

test('a recorded block is paid on each hop, and the estimate says what it cannot know', async () => {
  const hops = [{ ...RES, name: 'dc', proxyUrl: 'http://dc.test:1' }, RES];
  const content = { text: '<h1>Are you a robot?</h1>' };
  const got = { 'content-type': 'text/html', 'content-encoding': 'br' };
  const estimate = await estimateOf([entry('/', 'document', { got, response: { content } })], {
    chain: { hops, backoffOn: [{ body: 'a robot' }] },
  });
  expect(estimate.paid).toBe(2);
  expect(estimate.warnings.join()).toContain('the site refused 1 of 1 requests');
});

test('throttles and tunnel fallback change nothing', async () => {
  const refused = entry('/', 'document', { response: { status: 403 } });
  const estimate = await estimateOf([refused, refused, refused], {
    chain: { hops: [RES], tunnelFallback: true },
    throttle: [{ hosts: ['shop.test'], rate: '1/h' }],
  });
  expect(estimate.paid).toBe(3);
  expect(estimate.warnings.join()).toContain('the site refused 3 of 3 requests');
});

test("an answer is paid only up to its hop's maxResponseBytes", async () => {
  const entries = [
    entry('/small'),
    entry('/declared', 'document', { bytes: 50 * MB, got: { 'content-length': 50 * MB } }),
    entry('/streamed', 'document', { bytes: 50 * MB }),
  ];
  const hops = [{ ...RES, maxResponseBytes: 2 * MB }];
  expect((await estimateOf(entries, { chain: { hops } })).paid).toBe(3);
});

test('the cache serves and revalidates, however old the recording is', async () => {
  const date = 'Wed, 01 May 2024 10:00:00 GMT';
  const files = [
    entry('/fresh.js', 'script', { got: { date, expires: date.replace('10:', '11:') } }),
    entry('/stale.js', 'script', { got: { date, 'cache-control': 'no-cache', etag: '"1"' } }),
    entry('/huge.js', 'script', { got: { 'cache-control': 'max-age=600' }, bytes: 20 * MB }),
  ];
  const document = { chain: { hops: [RES] }, cache: { mode: 'standard' } };
  expect(await estimateOf([...files, ...files], document)).toMatchObject({ paid: 42, cached: 2 });
});

test("Chrome's HAR: what never reached the network is left out, and cookies are missed", async () => {
  const got = { 'content-length': MB };
  const messages = ['send', 'receive'].map((type) => ({ type, opcode: 1, data: 'x'.repeat(MB) }));
  const failed = (_error) => ({ bytes: 0, response: { status: 0, _error } });
  const bare = entry('/picture', 'image', { _resourceType: 'image' });
  bare.request.headers = [];
  const estimate = await estimateOf(
    [
      entry('/'),
      bare,
      entry('/a.js', 'script', { got, bytes: 0, _fromCache: 'disk' }),
      entry('/b.js', 'script', { got, bytes: 0, response: { _fetchedViaServiceWorker: true } }),
      entry('/ad.js', 'script', failed('net::ERR_BLOCKED_BY_CLIENT')),
      entry('/lost.js', 'script', failed('net::ERR_ABORTED')),
      entry('data:image/png,x', 'image'),
      entry('chrome-extension://abc/x.js', 'script'),
      entry('wss://shop.test/live', 'websocket', {
        bytes: 0,
        response: { status: 101 },
        _webSocketMessages: messages,
      }),
    ],
    STATIC_DIRECT,
  );
  expect(estimate).toMatchObject({ requests: 4, paid: 3, direct: 1 });
  expect(estimate.directUrls.map(({ url }) => url.slice(17))).toEqual(['/picture', '/lost.js']);
  expect(estimate.warnings).toEqual([
    expect.stringMatching(/^a.har: it has no cookies.*too low/),
    expect.stringContaining('no answer to 1 of 4 requests'),
  ]);
});

test("Firefox's HAR: bodySize has the head in it, and an answer from its cache has no head", async () => {
  const sent = { ...COOKIE, 'user-agent': 'Mozilla/5.0 Gecko/20100101 Firefox/153.0' };
  const firefox = (url, headersSize, bodySize) =>
    entry(url, 'document', {
      sent,
      response: { httpVersion: 'HTTP/2', _transferSize: undefined, headersSize, bodySize },
    });
  const cached = [firefox('/a.css', 0, 0), firefox('/a.js', 0, MB)];
  const estimate = await estimateOf([firefox('/', MB, 3 * MB), ...cached]);
  expect(estimate).toMatchObject({ requests: 1, paid: 2, warnings: [] });
});

test('a redirect that Playwright gives no size is still a request, and an upload is paid', async () => {
  const estimate = await estimateOf([
    entry('/old', 'document', { bytes: 0, got: { location: '/' }, response: { status: 301 } }),
    entry('/form', 'document', { method: 'POST', sent: { 'content-length': 3 * MB } }),
    entry('/mocked', 'empty', { _wasFulfilled: true }),
  ]);
  expect(estimate).toMatchObject({ requests: 2, pages: 1, paid: 4 });
});

test.each([
  ['Content-Length', { 'content-length': 2 * MB }, { size: -1 }, 2, undefined],
  ['the length of a plain body', {}, { size: 2 * MB }, 2, undefined],
  ['a share of a decoded length', { 'content-encoding': 'br' }, { size: 8 * MB }, 2, 'guessed'],
  ['a body packed again', { 'content-encoding': 'br' }, { text: 'x'.repeat(8 * MB) }, 0, 'guessed'],
  ['nothing', {}, { size: -1 }, 0, 'no size for 1 of 1 requests.*too low'],
])('with no size on the wire, it goes by %s', async (_, got, content, paid, warning) => {
  const response = { _transferSize: undefined, content };
  const estimate = await estimateOf([entry('/', 'document', { sent: COOKIE, got, response })]);
  expect(estimate).toMatchObject({
    paid,
    warnings: warning ? [expect.stringMatching(warning)] : [],
  });
});

test('the command sends nothing, and needs neither a free port nor the data folder', async () => {
  const [origin, proxy] = [await startOrigin(), await startEndProxy()];
  const har = harOf([entry(origin.url), entry(`${origin.url}/a.png`, 'image')]);
  const dataDir = join(tempDir(), 'data');
  const estimate = await runJson(
    ...['estimate', writeTemp('a.har.gz', gzipSync(har)), '--upstream', proxy.url],
    ...[
      '--static-direct',
      '--cache',
      'aggressive',
      '--data-dir',
      dataDir,
      '--port',
      `${origin.port}`,
    ],
  );
  expect(estimate).toMatchObject({ requests: 2, bytes: estimate.paidBytes + estimate.directBytes });
  expect([origin.connections, proxy.connections, existsSync(dataDir)]).toEqual([0, 0, false]);
});

test('with no end proxy it assumes one, and goes by the other flags and files', async () => {
  const entries = [entry('/'), entry('/a.png', 'image'), entry('https://ads.test/', 'script')];
  const har = writeTemp('a.har', harOf([...entries, entry('/film', 'video')]));
  const { stdout } = await run(
    ...['estimate', har, '--static-direct', '--cost-per-gb', '8'],
    ...['--block-list', writeTemp('hosts.txt', 'ads.test\n')],
    ...['--config', writeTemp('rules.yaml', 'block: [{ resourceTypes: [media] }]')],
  );
  expect(stdout).toMatch(/Paid +1\.0 MB, costing 0\.008\d .*\nDirect +1\.0 MB\nBlocked +2\.0 MB/);
  expect(stdout).toMatch(/Saved +3\.0 MB, 7[45]\.\d%/);
  expect(stdout).toMatch(/own address\n.*\nshop.test +1 +1\.0 MB +anonymously/);
  expect(stdout).toContain('assumes one end proxy');

  const config = writeTemp('rules.json', JSON.stringify({ chain: { hops: [RES] } }));
  expect((await runJson('estimate', har, '--config', config)).cost).toBeCloseTo(0.032, 3);
});

test('a file that is no whole HAR is refused by name', async () => {
  const whole = harOf([entry('/'), entry('/')]);
  for (const [content, message] of [
    [whole.slice(0, -50), 'a.har: the HAR is not valid JSON: it is cut short after 1'],
    [harOf([{ request: {} }]), 'a.har: log.entries[0]: request.url must be a string'],
    ['PK\x03\x04', 'a.har: this is an archive; unpack it'],
  ]) {
    const stderr = expect.stringContaining(message);
    expect(await run('estimate', writeTemp('a.har', content))).toEqual({
      code: 2,
      stdout: '',
      stderr,
    });
  }
});
