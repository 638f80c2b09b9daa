import { X509Certificate } from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import 'reflect-metadata';
import { X509Certificate as Certificate, X509Certificates } from '@peculiar/x509';
import { describe, expect, test } from 'vitest';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { makeCertificate, testPki, writeTemp } from '../support/pki.js';
import { freePort, startProgram, untilListening } from '../support/programs.js';
import { requires } from '../support/requirements.js';

test('an origin without RFC 5746 loads, and an end proxy without it is refused', async () => {
  requires('gnutls-serv');
  const { cert, key } = testPki().server;
  const port = await freePort();
  const server = startProgram('gnutls-serv', [
    ...['--http', '--disable-client-cert', '--port', String(port)],
    ...['--x509certfile', writeTemp('cert.pem', cert), '--x509keyfile', writeTemp('key.pem', key)],
    ...['--priority', 'NORMAL:-VERS-TLS1.3:%DISABLE_SAFE_RENEGOTIATION'],
  ]);
  await untilListening(port, server);
  const url = `https://localhost:${port}`;
  expect((await request(await startDaemon(), url)).status).toBe(200);
  expect((await request(await startDaemon(chainOf([url])), url)).text).toContain(
    'LEGACY_RENEGOTIATION',
  );
});

describe('a site that leaves out its intermediates', () => {
  /** `depth` CAs stand between the root and the site. Each certificate names where its issuer is. */
  async function setUp({ root = testPki().ca, depth = 1, serve = (der) => der, hop = {} } = {}) {
    const issuers = [root];
    const repository = await startOrigin('plain', ({ url }, response) => {
      const der = new X509Certificate(issuers[Number.parseInt(url.slice(1))].cert).raw;
      const body = serve(der, response, url);
      if (body !== undefined) response.end(body);
    });
    const issued = (terms) =>
      makeCertificate({
        issuer: issuers.at(-1),
        issuerUrl: `${repository.url}/${issuers.length - 1}`,
        ...terms,
      });
    while (issuers.length <= depth) issuers.push(await issued({ isCa: true }));
    const site = await startOrigin('h2', undefined, await issued());
    const proxy = await startEndProxy();
    const daemon = await startDaemon({ chain: { hops: [{ proxyUrl: proxy.url, ...hop }] } });
    return {
      site,
      repository,
      proxy,
      daemon,
      get: (options) => request(daemon, site.url, options),
    };
  }

  test.each([1, 2])("loads, with %i fetched once by the request's own route", async (depth) => {
    const { repository, proxy, get } = await setUp({ depth });
    expect([(await get()).status, (await get({ user: 'other:x' })).status]).toEqual([200, 200]);
    expect(repository.requests.map(({ from }) => from)).toEqual(Array(depth).fill(proxy.from));
  });

  test("one that was forged under a real issuer's name does not spoil the site", async () => {
    const real = await makeCertificate({ issuer: testPki().ca, isCa: true });
    const { subject } = new X509Certificate(real.cert);
    const forged = await makeCertificate({
      issuer: await makeCertificate({ isCa: true }),
      isCa: true,
      subject,
    });
    const repository = await startOrigin('plain', (_, response) => response.end(forged.cert));
    const site = await startOrigin(
      'tls',
      undefined,
      await makeCertificate({ issuer: forged, issuerUrl: repository.url }),
    );
    const daemon = await startDaemon();
    expect((await request(daemon, site.url)).status).toBe(502);
    const { cert, key } = await makeCertificate({ issuer: real });
    site.server.setSecureContext({ cert: cert + real.cert, key });
    expect((await request(daemon, site.url)).status).toBe(200);
  });

  const redirect = (response, location) => response.writeHead(302, { location }) && '';

  test.each([
    ['PEM', (der) => new X509Certificate(der).toString()],
    ['PKCS #7', (der) => Buffer.from(new X509Certificates([new Certificate(der)]).export('raw'))],
    ['a redirect', (der, response, url) => (url.includes('?') ? der : redirect(response, '?b'))],
  ])('loads if the issuer comes as %s', async (_, serve) => {
    expect((await (await setUp({ serve })).get()).status).toBe(200);
  });

  test("the fetch passes the address guard, so a site cannot aim it at the daemon's own API", async () => {
    const daemon = await startDaemon();
    const issuer = await makeCertificate({ issuer: testPki().ca, isCa: true });
    const issuerUrl = `${daemon.adminUrl}/api/health`;
    const site = await startOrigin('h2', undefined, await makeCertificate({ issuer, issuerUrl }));
    const arrived = [];
    const note = ({ request: { url } }) => arrived.push(url);
    subscribe('http.server.request.start', note);
    defer(() => unsubscribe('http.server.request.start', note));
    expect((await request(daemon, site.url)).status).toBe(502);
    await daemon.api('GET', '/api/stats');
    expect(arrived.filter((url) => url.startsWith('/api'))).toEqual(['/api/stats']);
  });

  test.each([
    ['its address', (der) => der, '/1$', []],
    ['where that redirects', (der, response) => redirect(response, '?b'), 'b$', ['/1']],
  ])('nothing is fetched if a rule blocks %s', async (_, serve, regex, fetched) => {
    const { repository, daemon, get } = await setUp({ serve });
    await daemon.api('POST', '/api/requests/block', { regex });
    expect((await get()).status).toBe(502);
    expect(repository.requests.map(({ url }) => url)).toEqual(fetched);
  });

  test("an issuer that drips is given up at the hop's timeout, and asked again later", async () => {
    let isSlow = true;
    const serve = (der, response) => (isSlow ? void response.write(der.subarray(0, 1)) : der);
    const { get } = await setUp({ serve, hop: { timeout: 3 } });
    const { status, text } = await get();
    expect([status, text]).toEqual([504, expect.stringMatching(/intermediate.*hop's timeout/)]);
    isSlow = false;
    expect((await get()).status).toBe(200);
  });

  test.each([
    ['endless redirects', () => ({ serve: (der, response) => redirect(response, '?again') }), 3],
    ['a server that never answers', () => ({ serve: () => undefined }), 1],
    [
      'a root that is not trusted',
      async () => ({ root: await makeCertificate({ isCa: true }) }),
      2,
    ],
    [
      'that root as its own issuer',
      async () => ({ root: await makeCertificate({ isCa: true }), depth: 0 }),
      1,
    ],
    ['too many of them', () => ({ depth: 8 }), 3],
    ['no certificate', () => ({ serve: () => 'not found' }), 1],
    ['too large a file', () => ({ serve: (der) => Buffer.concat([der, Buffer.alloc(70_000)]) }), 1],
  ])('is refused if that leads to %s', async (_, terms, fetches) => {
    const { site, repository, get } = await setUp(await terms());
    expect([(await get()).status, (await get()).status]).toEqual([502, 502]);
    expect([site.requests.length, repository.requests.length]).toEqual([0, fetches]);
  });
});
