import { execFileSync } from 'node:child_process';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempDir } from '../lib/cleanup.js';

const PACKAGE = 'http-cache-tests@0.4.5';

/** Unpacks the suite into a temporary folder. None of its dependencies is needed. */
export function downloadSuite() {
  const cwd = tempDir('cache-tests');
  const tarball = execFileSync('npm', ['pack', '--silent', PACKAGE], { cwd, encoding: 'utf8' });
  execFileSync('tar', ['-xzf', tarball.trim()], { cwd });
  return join(cwd, 'package');
}

export function importFrom(folder, file) {
  return import(pathToFileURL(resolve(folder, file)).href);
}
