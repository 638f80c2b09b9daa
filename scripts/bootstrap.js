// Makes a checkout ready to run: installs and builds, each only if it is out of date.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { install } from './install.js';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  install();
}

const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));
if (sources.some((path) => changedAt(path) > changedAt('dist/index.js'))) {
  await import('./build.js');
}
