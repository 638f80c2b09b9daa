import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { defer } from './cleanup.js';

/** The executable to give Playwright. */
export const CHROMIUM = join(import.meta.dirname, 'chromium.sh');

/** Blocks every host but the tests' own, so that a browser's background requests go nowhere. */
export const ONLY_LOOPBACK = {
  regex: '.',
  except: { hosts: ['localhost', '*.localhost', '127.0.0.1', '*.site.test'] },
};

/** For a browser with no proxy: no name but loopback's resolves. */
export const NO_LOOKUPS =
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE *.localhost, EXCLUDE 127.0.0.1';

/** Debian's Chromium under Playwright. With a daemon it goes through that, and trusts its CA alone. */
export async function startChromium(daemon, options = {}) {
  const trust = daemon ? [`--ignore-certificate-errors-spki-list=${daemon.spki}`] : [];
  const browser = await chromium.launch({
    executablePath: CHROMIUM,
    proxy: daemon && { server: daemon.proxyUrl },
    ...options,
    args: [NO_LOOKUPS, ...trust, ...(options.args ?? [])],
  });
  defer(() => browser.close());
  return browser;
}
