import { expect, test } from 'vitest';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { FRESH } from './site.js';

function site({ url, headers }, response, noted) {
  if (url !== '/app.js') {
    response.writeHead(200, { 'Content-Type': 'text/html' });
    return response.end('<script src="/app.js"></script>');
  }
  noted.status = headers['if-none-match'] ? 304 : 200;
  response.writeHead(noted.status, { ...FRESH, ETag: '"a"', 'Content-Type': 'text/javascript' });
  response.end(noted.status === 200 ? 'document.title = "ran"' : undefined);
}

describeWith(['chromium'], 'the cache under Chromium', () => {
  test('a script is downloaded once for all contexts, intercepting or not', async () => {
    const origin = await startOrigin('h2', site);
    const daemon = await startDaemon({ cache: { mode: 'standard' }, block: [ONLY_LOOPBACK] });
    const browser = await startChromium(daemon);
    for (const intercepts of [false, false, true]) {
      const page = await browser.newPage();
      if (intercepts) await page.route('**/*', (route) => route.continue());
      await page.goto(origin.url);
      expect(await page.title()).toBe('ran');
    }
    // With its own cache off, Chromium says no-cache, which costs a 304.
    const fetches = origin.requests.filter(({ url }) => url === '/app.js');
    expect(fetches.map(({ status }) => status)).toEqual([200, 304]);
  });
});
