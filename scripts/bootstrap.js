// Makes a checkout ready to run: installs and builds, each only if it is out of date.
import { execSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

// Progress goes to stderr, which leaves stdout to the daemon's log.
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  run('npm ci --include=dev --ignore-scripts');
}

const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));
if (sources.some((path) => changedAt(path) > changedAt('dist/index.js'))) {
  run('npm run build');
}
