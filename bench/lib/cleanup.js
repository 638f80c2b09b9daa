import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';

const pending = new Set();
let root;

/** Registers `release` for the end of the run. The function returned runs it early, and once. */
export function onCleanUp(release) {
  let released;
  const once = () => (released ??= release().finally(() => pending.delete(once)));
  pending.add(once);
  return once;
}

export async function cleanUp() {
  await Promise.allSettled([...pending].map((release) => release()));
}

/** Others may read it, because nginx and Squid drop to their own users when started by root. */
export function tempDir(name) {
  root ??= mkdtempSync(join(tmpdir(), 'shunpike-bench-'));
  const dir = mkdtempSync(join(root, `${name}-`));
  for (const path of [root, dir]) chmodSync(path, 0o755);
  return dir;
}

process.on('exit', () => root && rmSync(root, { recursive: true, force: true, maxRetries: 3 }));

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => cleanUp().then(() => process.exit(128 + constants.signals[signal])));
}
