import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { launch, ShunpikeClient } from 'shunpike';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { ROOT } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { runProgram, startProgram } from '../support/programs.js';

/** A project that has the published files and their dependencies, and no browser library. */
function installedProject() {
  const project = tempDir();
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  for (const path of ['package.json', ...manifest.files]) {
    cpSync(join(ROOT, path), join(project, 'node_modules/shunpike', path), { recursive: true });
  }
  for (const name of Object.keys(manifest.dependencies)) {
    const link = join(project, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), link);
  }
  return project;
}

test('the package works with its dependencies alone, and a launched daemon ends with its parent', async () => {
  const project = installedProject();
  const script = `
    import { launch } from 'shunpike';
    const { adminUrl, caCert } = await launch();
    console.log(JSON.stringify({ adminUrl, caCert }));`;
  writeFileSync(join(project, 'main.mjs'), script);
  const parent = startProgram(process.execPath, ['main.mjs'], { cwd: project });
  await expect.poll(() => parent.output.stdout, { timeout: 30_000 }).toContain('}');
  const { adminUrl, caCert } = JSON.parse(parent.output.stdout);
  expect((await new ShunpikeClient(adminUrl).health()).status).toBe('ok');

  await parent.kill();
  await expect.poll(() => existsSync(caCert)).toBe(false);
  const executable = join(project, 'node_modules/shunpike/bin/shunpike.js');
  expect((await runProgram(executable, ['--version'])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
});

test('launch gives a proxy and its client, and cleans up when disposed of', async () => {
  const origin = await startOrigin('plain');
  const proxy = await launch({ adminToken: 'secret', cache: 'off', block: [{ glob: '**/ad' }] });
  try {
    const events = proxy.events();
    const firstEvent = events.next();
    await expect
      .poll(() => Promise.race([firstEvent, request(proxy, `${origin.url}/ad`)]))
      .toMatchObject({
        value: { action: 'block', status: 403 },
      });
    await events.return();
    expect((await proxy.client.stats()).blocked).toBeGreaterThan(0);
  } finally {
    await proxy[Symbol.asyncDispose]();
  }
  expect(existsSync(proxy.caCert)).toBe(false);
  await expect(proxy.health()).rejects.toThrow('no daemon answers');
});

test.each([
  [{ chain: { hops: [{ proxyUrl: undefined }] } }, 'chain.hops[0].proxyUrl: is required'],
  [{ chian: { hops: [] } }, 'chian: no such option'],
  [{ upstream: undefined }, 'upstream: is undefined'],
  [{ upstream: [] }, '--upstream: is empty'],
])('launch refuses %j, rather than go direct', async (options, reason) => {
  await expect(launch(options)).rejects.toThrow(reason);
});
