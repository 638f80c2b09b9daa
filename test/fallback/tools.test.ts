import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { SHOP } from '../visits/web.js';
import { CURL, CURL_CFFI, REQUESTS } from './clients.js';
import { testEveryClient, TWO_PAGES } from './every-client.js';
import { relayedBy, useClient, VERSIONS, warningsOf } from './harness.js';
import { checkingShop, opening } from './sites.js';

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

for (const client of [CURL, CURL_CFFI]) {
  describeWith(client.needs, client.name, () => {
    const harness = useClient(client);
    testEveryClient(harness, client);
    testTrustingOnlyOurCa(harness, VERSIONS);
  });
}

describeWith(REQUESTS.needs, REQUESTS.name, () => {
  const harness = useClient(REQUESTS);

  test('gets the page with the bundle', async () => {
    await harness.judge(TWO_PAGES);
  });

  testTrustingOnlyOurCa(harness, VERSIONS.slice(1));

  test('following no redirects, is redirected only once', async () => {
    const browse = async ({ open }) => {
      const seen = [];
      for (const n of [1, 2, 3]) seen.push(await open(`${SHOP}/${n}`, { followsRedirects: false }));
      return seen;
    };
    const { seen } = await harness.through({ sites: checkingShop, browse });
    expect(seen).toEqual(['307', '/2', '/3']);
  });
});
