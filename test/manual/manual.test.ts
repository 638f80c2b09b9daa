import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { CHROMIUM, NO_LOOKUPS } from '../support/browsers.js';
import { ROOT } from '../support/daemon.js';
import { startNetwork } from '../blocking/network.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile } from '../support/pki.js';
import { freePort } from '../support/programs.js';
import { requires } from '../support/requirements.js';
import { blocksOf, startClone } from './support.js';

const SLOW = { timeout: 120_000 };

async function startReadme() {
  const { datacenter, residential } = await startNetwork();
  const site = await startOrigin('h2', ({ url }, response) => {
    response.setHeader('Content-Type', url === '/a.png' ? 'image/png' : 'text/html');
    response.end('<title>Example</title><img src=/a.png>');
  });
  const swaps = {
    6010: await freePort(),
    6011: await freePort(),
    'https://example.com': site.url,
    'dc.example:8000': `127.0.0.1:${datacenter.port}`,
    'gate.example:7000': `127.0.0.1:${residential.port}`,
  };
  const routes = () => site.requests.map(({ url, from }) => `${url} ${from}`);
  return { ...startClone(swaps, { NODE_EXTRA_CA_CERTS: testCaFile() }), routes };
}

test("the README's commands do what their comments say", SLOW, async () => {
  requires('curl');
  const clone = await startReadme();
  const [start, ...steps] = blocksOf('README.md', 'sh');
  await clone.startUntil(start, '"ready"');
  for (const step of steps) expect(await clone.run(step)).toContain(/# (next-hop.*)/.exec(step)[1]);
  expect(clone.routes()).toEqual(['/app 127.0.0.1', '/ 127.0.0.2']);
});

test("the README's crawler pays for its page, and not for its image", SLOW, async () => {
  requires('chromium');
  const clone = await startReadme();
  const modules = join(clone.cwd, 'project/node_modules');
  mkdirSync(join(modules, 'playwright'), { recursive: true });
  symlinkSync(ROOT, join(modules, 'shunpike'));
  // Playwright, with Debian's Chromium in place of a download.
  const playwright = `
    const { chromium } = require('playwright-core');
    exports.chromium = {
      launch: (options) => chromium.launch({
        ...options,
        executablePath: ${JSON.stringify(CHROMIUM)},
        args: [...options.args, ${JSON.stringify(NO_LOOKUPS)}],
      }),
    };`;
  writeFileSync(join(modules, 'playwright/index.js'), playwright);
  const [script] = blocksOf('README.md', 'js');
  writeFileSync(join(clone.cwd, 'project/crawl.mjs'), clone.swapped(script));

  expect(await clone.run('node project/crawl.mjs')).toMatch(
    /^Example \{ bytes: [1-9]\d*, cost: 0\.0*[1-9]/m,
  );
  expect(clone.routes().slice(0, 2)).toEqual(['/ 127.0.0.3', '/a.png 127.0.0.1']);
});

test('the tutorial prints what it shows', SLOW, async () => {
  // Five ports in a row, below those that the system hands out.
  const first = 20_000 + (process.pid % 2_000) * 5;
  const printed = [6020, 6021, 6022, 6010, 6011];
  const clone = startClone(Object.fromEntries(printed.map((port, at) => [port, first + at])));
  const [sites, daemon, explain, crawl, stats, report] = blocksOf('docs/tutorial.md', 'sh');
  await clone.startUntil(sites.replace('npm install && ', ''), 'Ctrl-C');
  await clone.startUntil(daemon, '"ready"');

  const shown = blocksOf('docs/tutorial.md', 'text');
  // Handshakes differ by a few bytes, which may show in a cost's last digit.
  const linesOf = (text) =>
    text
      .trim()
      .replace(/(?<=\.\d{3})\d/g, '')
      .split(/ *\n/);
  for (const [at, commands] of [explain, crawl, stats].entries())
    expect(linesOf(await clone.run(commands))).toEqual(expect.arrayContaining(linesOf(shown[at])));
  await expect.poll(() => clone.run(report)).toMatch(/tickets\.localhost[^]*residential/);
});

test('every link in the manual leads to a file, and to a heading in it', () => {
  const docs = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  const pages = [
    'README.md',
    'CHANGELOG.md',
    'CONTRIBUTING.md',
    ...docs.map((name) => `docs/${name}`),
  ];
  const anchorsOf = (path) =>
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) => {
    const path = join(ROOT, page);
    const links = readFileSync(path, 'utf8').matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g);
    return [...links].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(path), file) : path;
      const isWhole = existsSync(target) && (!anchor || anchorsOf(target).includes(anchor));
      return isWhole ? [] : `${page}: ${link}`;
    });
  });
  expect(broken).toEqual([]);
});
