import { execSync } from 'node:child_process';

/** Installs what the lock file names, whatever flags the npm that is running us was given. */
export function install() {
  const command = 'npm ci --include=dev --ignore-scripts --global=false --dry-run=false';
  // Progress goes to stderr, which leaves stdout to the daemon's log.
  execSync(command, { stdio: ['ignore', 2, 2] });
}
