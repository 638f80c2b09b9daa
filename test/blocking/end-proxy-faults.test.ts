import { describe, expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';
import { startMicrosocks } from '../support/real-proxies.js';
import { DATACENTER, RESIDENTIAL } from './network.js';

const answering = (text: string, kind = 'http') =>
  startEndProxy(kind, { intercept: (_, socket) => Boolean(socket.end(text, 'latin1')) });
const warningsOf = ({ logs }) => logs.filter(({ level }) => level === 40).map(({ msg }) => msg);
const REFUSAL = 'HTTP/1.1 407 Proxy Authentication Required\r\nContent-Length: 0\r\n\r\n';

/** A pool of a faulty member and a good one, and then a dear hop. Resolves after six requests. */
async function afterSixRequests(faultyUrl: string, kind = 'tls') {
  const origin = await startOrigin(kind);
  const [good, dear] = await Promise.all(
    [DATACENTER, RESIDENTIAL].map((from) => startEndProxy('http', { from })),
  );
  const hops = [{ proxyUrl: [faultyUrl, good.url], select: 'round-robin' }, { proxyUrl: dear.url }];
  const daemon = await startDaemon({ chain: { hops } });
  for (let n = 0; n < 6; n++) await request(daemon, origin.url, { method: 'POST', body: 'order' });
  expect(origin.requests.map(({ from, body }) => `${from} ${body}`)).toEqual(
    Array(6).fill(`${DATACENTER} order`),
  );
  expect((await daemon.client.stats()).backoffs).toBe(0);
  expect((await daemon.client.proxies()).proxies[0]).toMatchObject({
    state: 'resting',
    attempts: 1,
    failures: 1,
  });
  return daemon;
}

describe('a pool member', () => {
  test.each(['tls', 'plain'])(
    'that answers 407 for a %s site is replaced and rested, with one warning',
    async (kind) => {
      const daemon = await afterSixRequests((await answering(REFUSAL)).url, kind);
      expect(warningsOf(daemon)).toEqual([
        expect.stringContaining('status 407; check its credentials'),
      ]);
    },
  );

  test('that opens a tunnel and drops it is replaced and counted', async () => {
    await afterSixRequests((await answering('HTTP/1.1 200 OK\r\n\r\n')).url);
  });

  test('is not blamed for a site that drops every member', async () => {
    const { port } = await startRawOrigin((socket) => socket.destroy());
    const urls = [(await startEndProxy()).url, (await startEndProxy()).url];
    const dear = await startEndProxy();
    const daemon = await startDaemon(chainOf([urls, dear]));
    expect([
      (await request(daemon, `https://localhost:${port}/`)).status,
      dear.connections,
    ]).toEqual([502, 0]);
    expect((await daemon.client.proxies()).proxies.map(({ failures }) => failures)).toEqual([
      0, 0, 0,
    ]);
  });
});

describeWith(['microsocks'], 'a SOCKS member', () => {
  test('whose login fails is replaced and rested', async () => {
    const { url } = await startMicrosocks('127.0.0.9', { username: 'me', password: 'right' });
    expect(warningsOf(await afterSixRequests(url.replace('//', '//me:wrong@')))).toHaveLength(1);
  });
});

const ECHO = `bad login customer-7:s3cret/ ${btoa('customer-7:s3cret/')} s3cret%2F <b>\xe9`;

describe.each(['https', 'http'])("for an %s site, the end proxy's own reason", (scheme) => {
  test.each([
    ['407 TRAFFIC_EXHAUSTED', 'status 407 (TRAFFIC_EXHAUSTED)'],
    [
      '407 Proxy Authentication Required\r\nX-Error-Description: Limit reached',
      'status 407 (Limit reached)',
    ],
    [
      '407 \r\nProxy-Authenticate: Digest realm="a", nonce="b"',
      'it asks for Digest authentication',
    ],
    [
      '502 Bad Gateway\r\nProxy-Status: gate; error=dns_error',
      'status 502 (gate; error=dns_error)',
    ],
    [`407 \r\nX-Error-Message: ${ECHO}`, '(bad login ***:*** *** *** ?b??)'],
  ])('in %j is in the 502, the log and the health report', async (head, reason) => {
    const { url } = await answering(`HTTP/1.1 ${head}\r\nContent-Length: 0\r\n\r\n`);
    const daemon = await startDaemon(chainOf([url.replace('//', '//customer-7:s3cret%2F@')]));
    const { status, text } = await request(daemon, `${scheme}://a.site.test:2000/`);
    const [{ lastError }] = (await daemon.client.proxies()).proxies;
    expect([status, text, lastError, ...warningsOf(daemon)]).toEqual([
      502,
      ...Array(3).fill(expect.stringContaining(reason)),
    ]);
    expect(text).not.toContain('check its credentials');
  });
});

test.each([
  ['gate; error=dns_error', 'POST', 200],
  ['gate; error=http_response_timeout', 'GET', 200],
  ['gate; error=http_response_timeout', 'POST', 502],
  ['cdn; error=dns_error, gate', 'GET', 404],
  ['gate; details="error=none"', 'GET', 404],
])(
  'a plain-HTTP answer with Proxy-Status %s makes a %s end in %i',
  async (field, method, status) => {
    const refuser = await answering(
      `HTTP/1.1 404 No\r\nProxy-Status: ${field}\r\nContent-Length: 0\r\n\r\n`,
    );
    const daemon = await startDaemon(chainOf([refuser, await startEndProxy()]));
    expect((await request(daemon, (await startOrigin('plain')).url, { method })).status).toBe(
      status,
    );
  },
);

describe.each(['http', 'https'])('an %s end proxy opens a tunnel with', (kind) => {
  test.each([
    ['bare line feeds', ['HTTP/1.0 200 OK\nVia: a\n\n']],
    ['a folded line', ['HTTP/1.1 200 OK\r\nVia: a,\r\n b\r\n\r\n']],
    ['a line with no colon', ['HTTP/1.1 200 OK\r\nwelcome\r\n\r\n']],
    ['an answer in pieces', ['HTTP/1.1 200\r', '\n\r', '\n']],
  ])('%s', async (_, answer) => {
    const [origin, proxy] = [await startOrigin(), await startEndProxy(kind, { answer })];
    expect((await request(await startDaemon(chainOf([proxy])), origin.url)).status).toBe(200);
  });
});
