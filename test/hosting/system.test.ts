import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { ROOT, spawnDaemon, startCli, startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { runProgram, startProgram } from '../support/programs.js';

describeWith(['cc', '/proc/self/fd'], 'with stand-ins for the system', () => {
  const env = {};
  beforeAll(async () => {
    env.LD_PRELOAD = join(tempDir(), 'stand-ins.so');
    const source = join(import.meta.dirname, 'stand-ins.c');
    const { code, stderr } = await runProgram('cc', [
      '-shared',
      '-fPIC',
      '-o',
      env.LD_PRELOAD,
      source,
      '-ldl',
    ]);
    if (code !== 0) throw new Error(stderr);
  });

  async function launchDaemon() {
    const script = `const { launch } = await import('shunpike');
      console.log((await launch({ logLevel: 'error' })).proxyUrl);`;
    const options = { cwd: ROOT, env, detached: true };
    const { child, output } = startProgram(
      process.execPath,
      ['--input-type=module', '--eval', script],
      options,
    );
    await expect.poll(() => output.stdout).toContain('\n');
    return { proxyUrl: output.stdout.trim(), output, child };
  }

  test.each([
    ['the executable', () => spawnDaemon([], env)],
    ['launch()', launchDaemon],
  ])('eight slow names hold up no other, under %s', async (_, start) => {
    const [origin, daemon] = [await startOrigin('plain'), await start()];
    const get = (name, user?) => request(daemon, `http://${name}.test:${origin.port}/`, { user });
    const pending = () => daemon.output.stderr.match(/^slow\d/gm) ?? [];
    // Each name is dialled for ten sessions, and looked up once.
    for (let n = 0; n < 80; n++) get(`slow${n % 8}`, `s${n}:x`).catch(() => {});
    await expect.poll(() => pending().length).toBe(8);
    expect([(await get('quick')).status, pending().length]).toEqual([200, 8]);
  });

  test('a data folder with no sockets or hard links works, for one daemon at a time', async () => {
    const flags = ['--data-dir', join(tempDir(), 'windows')];
    const daemon = await spawnDaemon(flags, env);
    expect([existsSync(daemon.caCert), existsSync(join(flags[1], 'daemon.lock'))]).toEqual([
      true,
      false,
    ]);
    expect((await daemon.api('POST', '/api/requests/block', { regex: 'a' })).status).toBe(201);
    const second = await startCli([...flags, '--port=0', '--admin-port=0'], env).exited;
    expect(second.stderr).toContain('another daemon is using');
    await daemon.kill('SIGTERM');
  });
});

test('the variables that Kubernetes sets for a Service are ignored, with no warning', async () => {
  const link = 'tcp://192.0.2.1:6010';
  const env = { SHUNPIKE_PORT: link, SHUNPIKE_ADMIN_PORT: link, SHUNPIKE_REDIS_PORT: link };
  const { code, stdout } = await startCli(['validate', '--json', '--upstream', 'a.test:1'], env)
    .exited;
  expect([code, JSON.parse(stdout).warnings]).toEqual([0, []]);
});

describeWith(['curl'], 'curl --http2', () => {
  test('posts to a plain-HTTP site, though it offers an upgrade with its body', async () => {
    const origin = await startOrigin('plain', (_, response, { body }) => response.end(body));
    const args = [
      '-sS',
      '--max-time',
      '20',
      '--http2',
      '-d',
      'a=1',
      '--proxy',
      (await startDaemon()).proxyUrl,
    ];
    for (const tunnel of [[], ['--proxytunnel']]) {
      const { stdout } = await runProgram('curl', [...args, ...tunnel, origin.url], { env: {} });
      expect(stdout).toBe('a=1');
    }
  });
});
