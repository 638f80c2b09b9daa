import { expect, test } from 'vitest';
import { openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { makeCertificate, testPki } from '../support/pki.js';

const { ca } = testPki();
const intermediate = await makeCertificate({ issuer: ca, isCa: true });

test.each([
  ['has expired', { issuer: ca, days: 0 }, '--insecure-upstream'],
  ['is for another name', { issuer: ca, names: ['other.test'] }, '--insecure-upstream'],
  ['lacks its intermediate', { issuer: intermediate }, '--upstream-ca'],
  ['is not signed by a trusted CA', {}, '--upstream-ca'],
])('an origin whose certificate %s is a 502 that says so', async (cause, terms, flag) => {
  const origin = await startOrigin('tls', undefined, await makeCertificate(terms));
  const next = await startEndProxy();
  const daemon = await startDaemon(chainOf([null, next], { backoffOnConnectError: true }));
  // Twice, as a resumed session would skip the check.
  for (let round = 0; round < 2; round++) {
    const { status, text } = await request(daemon, origin.url);
    expect([status, text.includes(cause), text.includes(flag)]).toEqual([502, true, true]);
  }
  expect([origin.requests, next.connections]).toEqual([[], 0]);

  const insecure = await startDaemon({}, { insecureUpstream: true });
  expect((await request(insecure, origin.url)).status).toBe(200);
  expect(insecure.logs).toContainEqual(expect.objectContaining({ level: 40 }));
});

test('an origin that does not speak TLS is a 502 that says so', async () => {
  const { port } = await startOrigin('plain');
  const { headers } = await request(await startDaemon(), `https://localhost:${port}/`);
  expect(headers['proxy-status']).toMatch(/error=tls_protocol_error/);
});

test('a client that resolved the name itself still has the origin hear it', async () => {
  const origin = await startOrigin('tls', ({ socket }, response) =>
    response.end(socket.servername),
  );
  const daemon = await startDaemon();
  const url = `https://127.0.0.1:${origin.port}`;
  const over = await openTunnel(daemon, url, { servername: 'shop.site.test' });
  expect((await request(daemon, url, { over })).text).toBe('shop.site.test');
});
