import { expect, test } from 'vitest';
import { ONLY_LOOPBACK } from '../support/browsers.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { CASES, startSite, titleOf, useOracle } from './oracle.js';

describeWith(['chromium'], 'odd responses in Chromium', () => {
  const { openPage, compare } = useOracle();

  test.each([
    ['fetch', 'HTTP'],
    ['fetch', 'TLS'],
    ['navigation', 'HTTP'],
    ['navigation', 'TLS'],
  ])('of HTTP/1 are the same by %s over %s', { timeout: 240_000 }, async (how, over) => {
    const { url } = await startSite(over === 'TLS');
    const cases = CASES.map((pieces, index) => [titleOf(pieces), `${url}/${index}`]);
    const { oracle, ours, loaded } = await compare(how, url, cases);
    expect(ours).toEqual(oracle);
    expect(loaded).toBeGreaterThan(80);
  });

  test('a page of 80 images takes six connections to an HTTP/1.1 site, with no Priority', async () => {
    const images = Array.from({ length: 80 }, (_, n) => `<img src=/${n}.svg>`).join('');
    const site = await startOrigin('tls', ({ url }, response) => {
      if (url === '/') response.setHeader('Content-Type', 'text/html').end(images);
      else setTimeout(() => response.end(), 10);
    });
    const daemon = await startDaemon({ block: [ONLY_LOOPBACK] });
    await openPage(daemon, site.url);
    expect(site.requests.filter(({ url }) => url.endsWith('.svg'))).toHaveLength(80);
    expect(site.connections).toBeLessThanOrEqual(6);
    expect(site.requests.filter(({ headers }) => headers.priority)).toEqual([]);

    const later = await openPage(daemon, site.url);
    const ask = async () =>
      (await fetch('/call', { headers: { SOAPAction: 'a', 'x-api-key': 'b' } })).statusText;
    expect(await later.evaluate(ask)).toBe('OK');
    expect(site.requests.find(({ url }) => url === '/call').rawHeaders).toEqual(
      expect.arrayContaining(['SOAPAction', 'x-api-key']),
    );
  });
});
