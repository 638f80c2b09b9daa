import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { install } from './install.js';

const tsc = 'node_modules/typescript/bin/tsc';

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

// npm packs a fresh clone, or links it into a project, without installing its dependencies.
if (!existsSync(tsc)) install();
rmSync('dist', { recursive: true, force: true });
compile('.');
buildDashboard();
const { configJsonSchema } = await import('../dist/rules/config/json-schema.js');
writeFileSync('dist/config.schema.json', `${JSON.stringify(configJsonSchema(), null, 2)}\n`);
