import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

function compile(project, ...options) {
  const args = [tsc, '--project', project, '--noEmitOnError', ...options];
  const { status } = spawnSync(process.execPath, args, { stdio: 'inherit' });
  if (status === 0) return;
  // Or the next `npm start` would take half a build for a whole one.
  rmSync('dist', { recursive: true, force: true });
  process.exit(status ?? 1);
}

/** The compiler also emits the modules that the dashboard takes types from, so it works aside. */
function buildDashboard() {
  const scratch = mkdtempSync(join(tmpdir(), 'shunpike-build-'));
  process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));
  compile('src/dashboard', '--outDir', scratch);
  cpSync(join(scratch, 'dashboard'), 'dist/dashboard', { recursive: true });
  const isAsset = (path) => !/\.(ts|json)$/.test(path);
  cpSync('src/dashboard', 'dist/dashboard', { recursive: true, filter: isAsset });
}

rmSync('dist', { recursive: true, force: true });
compile('.');
buildDashboard();
