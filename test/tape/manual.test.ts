import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CHROMIUM } from '../support/browsers.js';
import { tempDir } from '../support/cleanup.js';
import { ROOT } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { runProgram } from '../support/programs.js';

/** A user's project that holds the manual's example and nothing else. */
function exampleProject() {
  const project = tempDir();
  const [, example] = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/tapes.md'), 'utf8'));
  writeFileSync(join(project, 'shop.test.mjs'), example);
  const packages = {
    shunpike: ROOT,
    vitest: join(ROOT, 'node_modules/vitest'),
    playwright: join(ROOT, 'node_modules/playwright-core'),
  };
  mkdirSync(join(project, 'node_modules'));
  for (const [name, folder] of Object.entries(packages)) {
    symlinkSync(folder, join(project, 'node_modules', name));
  }
  return project;
}

describeWith(['chromium'], 'the suite in docs/tapes.md', () => {
  test('records once, and then passes with the site gone', { timeout: 180_000 }, async () => {
    const origin = await startOrigin('plain', (_, response) =>
      response.setHeader('Content-Type', 'text/html').end('<title>Example Domain</title>'),
    );
    const cwd = exampleProject();
    const { PATH } = process.env;
    const env = { PATH, HOME: tempDir(), SITE: origin.url, CHROMIUM };
    const vitest = join(ROOT, 'node_modules/vitest/vitest.mjs');
    const run = () => runProgram(process.execPath, [vitest, 'run'], { cwd, env });
    const passed = { code: 0, stdout: expect.stringContaining('1 passed') };

    expect(await run()).toMatchObject(passed);
    expect(readFileSync(join(cwd, 'shop.har'), 'utf8')).toContain('Example Domain');
    origin.close();
    expect(await run()).toMatchObject(passed);
  });
});
