// Earlier releases, from git's history.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { pino } from 'pino';
import ts from 'typescript';
import { test } from 'vitest';
import { ShunpikeClient } from '../../src/client/client.js';
import { defer, tempDir } from '../support/cleanup.js';
import { ROOT } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { testCaFile } from '../support/pki.js';

export const RELEASES = { '0.1.0': '0bc99aa', '0.2.0': 'a482d64' };

/** Compiles the release from git's history, and resolves to what starts its daemon. */
export async function loadRelease(commit) {
  // Vitest leaves what is under node_modules to Node, which loads it faster.
  const folder = join(tempDir(), 'node_modules/shunpike');
  mkdirSync(join(folder, 'dist/dashboard'), { recursive: true });
  const archive = join(folder, 'source.tar');
  execFileSync('git', ['archive', '-o', archive, commit, 'src', 'package.json'], { cwd: ROOT });
  execFileSync('tar', ['-xf', archive], { cwd: folder });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));

  const compilerOptions = { target: 'ES2023', module: 'ESNext', verbatimModuleSyntax: true };
  for (const file of readdirSync(join(folder, 'src'), { recursive: true })) {
    if (!/(?<!\.d)\.ts$/.test(file) || file.startsWith('dashboard')) continue;
    const source = readFileSync(join(folder, 'src', file), 'utf8');
    const built = join(folder, 'dist', file.replace(/ts$/, 'js'));
    mkdirSync(dirname(built), { recursive: true });
    writeFileSync(built, ts.transpileModule(source, { compilerOptions }).outputText);
  }
  const entry = pathToFileURL(join(folder, 'dist/cli/temporary.js'));
  const { startTemporary } = await import(entry.href);

  return async (rules, flags) => {
    const log = pino({ enabled: false });
    const daemon = await startTemporary({ upstreamCa: testCaFile(), ...flags }, rules, log);
    defer(() => daemon.close(0));
    return { ...daemon, client: new ShunpikeClient(daemon.adminUrl) };
  };
}

/** Skips under CI too, where a checkout may be shallow. */
export function describeWithRelease(commit, title, suite) {
  const { status } = spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT });
  if (status === 0) return describeWith(['redis-server'], title, suite);
  process.stderr.write(`Skipped "${title}": the commit ${commit} is not in this checkout\n`);
  test.skip(title);
}
