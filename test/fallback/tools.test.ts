import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { runProgram } from '../support/programs.js';
import { letMinutesPass } from '../support/time.js';
import { SHOP, text } from '../visits/web.js';
import { CURL, CURL_CFFI, REQUESTS } from './clients.js';
import { testEveryClient, TWO_PAGES } from './every-client.js';
import { relayedBy, useClient, VERSIONS, warningsOf } from './harness.js';
import { checkingHandshakes, FOR_TOOLS, checkingShop, opening } from './sites.js';

/** The first request may fail, as nothing shows beforehand what a client trusts. */
function testTrustingOnlyOurCa({ through }, versions) {
  test.each(versions)('trusting only our CA, gets the refusal next, over %s', async (_, kind) => {
    const browse = opening('/1', '/2', '/3', '/open');
    const { seen, daemon } = await through({ sites: checkingShop, browse, trusts: 'caCert' }, kind);

    expect(seen).toEqual([expect.stringMatching(/^403$|certificate/i), '403', '403', '/open']);
    expect(await relayedBy(daemon)).toEqual([]);
    expect(warningsOf(daemon)).toMatchObject([{ msg: expect.stringMatching(/bundle/i) }]);
  });
}

describeWith(CURL.needs, CURL.name, () => {
  const harness = useClient(CURL);
  testEveryClient(harness, CURL);
  testTrustingOnlyOurCa(harness, VERSIONS);

  // curl 7.88 aborts a parallel run that has to change its connection to a proxy.
  const isOld = spawnSync('curl', ['--version']).stdout.toString().startsWith('curl 7.');
  test.skipIf(isOld).each(VERSIONS)(
    'of 1,000 requests with --parallel, none fails over %s',
    async (_, kind) => {
      async function browse({ proxy, withPort }) {
        const { stdout } = await runProgram(
          'curl',
          [
            ...[
              '--silent',
              '--parallel',
              '--location',
              '--write-out',
              '%{http_code} %{errormsg}\\n',
            ],
            ...['--proxy', proxy.proxyUrl, '--cacert', proxy.trusted, '--output', '/dev/null'],
            withPort(`${SHOP}/[1-1000]`),
          ],
          { env: { PATH: process.env.PATH } },
        );
        const counts = {};
        for (const line of stdout.trim().split(/ *\n/)) counts[line] = (counts[line] ?? 0) + 1;
        return counts;
      }
      await harness.judge(
        { sites: checkingShop, browse, sees: { 200: 1_000 }, seesWhenOff: { 403: 1_000 } },
        kind,
      );
    },
  );
});

describeWith(CURL_CFFI.needs, CURL_CFFI.name, () => {
  const harness = useClient(CURL_CFFI);
  testEveryClient(harness, CURL_CFFI);
  testTrustingOnlyOurCa(harness, VERSIONS);
});

describeWith(REQUESTS.needs, REQUESTS.name, () => {
  const harness = useClient(REQUESTS);

  test('gets the page with the bundle', async () => {
    await harness.judge(TWO_PAGES);
  });

  testTrustingOnlyOurCa(harness, VERSIONS.slice(1));

  describe('following no redirects', () => {
    const threePages = (afterFirst = () => {}) => ({
      sites: checkingShop,
      async browse({ open }) {
        const ask = (path) => open(SHOP + path, { followsRedirects: false });
        const first = await ask('/1');
        afterFirst();
        return [first, await ask('/2'), await ask('/3')];
      },
    });

    test('gets its next page through the relay', async () => {
      expect((await harness.through(threePages())).seen).toEqual(['307', '/2', '/3']);
    });

    test('and trusting only our CA, gets the refusal once it has rejected a certificate', async () => {
      const { seen } = await harness.through({ ...threePages(), trusts: 'caCert' });
      expect(seen).toEqual(['307', expect.stringMatching(/^403$|certificate/i), '403']);
    });

    test('gets the refusal if its next request comes late, and the log says what to change', async () => {
      const { seen, daemon } = await harness.through(threePages(() => letMinutesPass(1)));
      expect(seen).toEqual(['307', '403', '403']);
      expect(warningsOf(daemon)).toMatchObject([
        { msg: expect.stringMatching(/follow redirects/) },
      ]);
    });
  });

  test('gets small answers, though they are about the size of the refusal', async () => {
    const { seen } = await harness.through({
      sites: () => ({ [SHOP]: checkingHandshakes(({ path }) => text(path), FOR_TOOLS.forbidden) }),
      async browse(visitor) {
        const first = await opening('/1', '/2')(visitor);
        // A relay is judged at its first pause.
        await sleep(1_200);
        return [...first, ...(await opening('/3', '/4')(visitor))];
      },
    });
    expect(seen).toEqual(['/1', '/2', '/3', '/4']);
  });
});

test.each([1, 2])(
  'a bare library gets the refusal at once over HTTP/%i, and one warning',
  async (version) => {
    const { url, requests } = await startOrigin('h2', (_, response) =>
      response.writeHead(403).end(),
    );
    const daemon = await startDaemon(chainOf([await startEndProxy()], { tunnelFallback: true }));

    expect((await request(daemon, url, { version })).status).toBe(403);
    expect((await request(daemon, url, { version })).status).toBe(403);
    expect(requests).toHaveLength(2);
    expect(warningsOf(daemon)).toMatchObject([{ msg: expect.stringMatching(/ask again/) }]);
  },
);
