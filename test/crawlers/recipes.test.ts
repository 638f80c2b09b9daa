// Runs each file of examples/ with its real library.
import { X509Certificate } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { spkiOf } from '../../src/certs/authority.js';
import { startNetwork } from '../blocking/network.js';
import { CHROMIUM, NO_LOOKUPS } from '../support/browsers.js';
import { tempDir } from '../support/cleanup.js';
import { ROOT } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile, testPki } from '../support/pki.js';
import { runProgram } from '../support/programs.js';
import { PYTHON, requires } from '../support/requirements.js';
import { pathWithShunpike, PYTHON_PACKAGE } from './support.js';

const EXAMPLES = join(ROOT, 'examples');
const RECIPES = {
  'playwright.js': ['chromium'],
  'puppeteer.js': ['chromium'],
  'crawlee/main.js': ['chromium', join(EXAMPLES, 'crawlee/node_modules/crawlee')],
  'with_playwright.py': ['chromium', 'python:playwright'],
  'with_selenium.py': ['chromium', 'chromedriver', 'python:selenium'],
  'with_scrapy.py': ['python:scrapy'],
  'with_requests.py': ['python:requests'],
  'with_curl_cffi.py': ['python:curl_cffi'],
};

/** A page's title names it and its exit. /strict bans every exit that has fetched another page. */
function startSite() {
  const known = new Set();
  return startOrigin('h2', ({ url }, response, { from }) => {
    if (url.startsWith('/page')) known.add(from);
    const status = url === '/strict' && known.has(from) ? 403 : 200;
    response
      .writeHead(status, { 'Content-Type': 'text/html' })
      .end(`<title>${url}@${from}</title>`);
  });
}

/** Chromium as the tests need it, so that the recipes hold no switch that users would not want. */
function wrapChromium() {
  const path = join(tempDir(), 'chromium');
  const sandbox = process.getuid() === 0 ? '--no-sandbox' : '';
  // In a relay it meets the site's own certificate, which no public root has signed.
  const siteKey = spkiOf(new X509Certificate(testPki().server.cert));
  const script = `#!/bin/sh
for argument; do
  shift
  case $argument in --ignore-certificate-errors-spki-list=*) argument=$argument,${siteKey} ;; esac
  set -- "$@" "$argument"
done
exec '${CHROMIUM}' ${sandbox} '${NO_LOOKUPS}' "$@"
`;
  writeFileSync(path, script, { mode: 0o755 });
  return path;
}

// test/manual/ runs the tutorial.
test('every example is run', () => {
  const listed = Object.keys(RECIPES).map((file) => file.split('/')[0]);
  expect(readdirSync(EXAMPLES).sort()).toEqual([...listed, 'tutorial'].sort());
});

test.each(Object.entries(RECIPES))(
  '%s keeps an exit for each session, and leaves one that is banned',
  { timeout: 120_000 },
  async (file, needs) => {
    requires(...needs);
    const [site, { byLogin }] = [await startSite(), await startNetwork()];
    // Crawlee picks its sessions at random, so it needs many pages to be sure of using both.
    const length = file.startsWith('crawlee') ? 20 : 4;
    const paths = [...Array.from({ length }, (_, n) => `/page-${n + 1}`), '/strict'];
    const urls = paths.map((path) => site.url + path);
    const env = {
      PATH: pathWithShunpike(),
      HOME: tempDir(),
      PYTHONPATH: join(PYTHON_PACKAGE, 'src'),
      PYTHONDONTWRITEBYTECODE: '1',
      NODE_EXTRA_CA_CERTS: testCaFile(),
      END_PROXY: byLogin.url,
      CHROMIUM: wrapChromium(),
    };
    const program = file.endsWith('.py') ? PYTHON : process.execPath;
    const { code, stdout, stderr } = await runProgram(program, [join(EXAMPLES, file), ...urls], {
      env,
      cwd: tempDir(),
    });
    expect(code, stderr).toBe(0);

    const loads = [
      ...stdout.matchAll(/^(?<session>\S+) 200 .*?(?<path>\/[\w-]+)@(?<exit>[\d.]+)/gm),
    ].map(({ groups }) => groups);
    const pages = loads.filter(({ path }) => path !== '/strict');
    const distinct = (read) => new Set(pages.map(read)).size;
    expect(
      distinct(({ path }) => path),
      stdout + stderr,
    ).toBe(length);
    expect(distinct(({ session }) => session)).toBe(2);
    expect(distinct(({ exit }) => exit)).toBe(2);
    expect(distinct(({ session, exit }) => `${session} ${exit}`)).toBe(2);
    expect(loads.map(({ path }) => path)).toContain('/strict');
    expect(stdout).not.toMatch(/^\S+ 403 /m);
  },
);
