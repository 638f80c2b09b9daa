import { test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { FIREFOX } from './clients.js';
import { testEveryBrowser, WEB_SOCKET, WITH_PREFLIGHT } from './every-browser.js';
import { testEveryClient } from './every-client.js';
import { useClient } from './harness.js';

describeWith(FIREFOX.needs, FIREFOX.name, () => {
  const harness = useClient(FIREFOX);
  testEveryClient(harness, FIREFOX);
  testEveryBrowser(harness);

  // Neither can be redirected.
  test.each([
    ['a WebSocket', WEB_SOCKET],
    ['a call with a preflight', WITH_PREFLIGHT],
  ])('%s gets through at the second try, if not at the first', async (_, flow) => {
    async function browse(visitor) {
      const first = await flow.browse(visitor);
      return String(first) === 'failed' ? flow.browse(visitor) : first;
    }
    await harness.judge({ ...flow, browse });
  });
});
