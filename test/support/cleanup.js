import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const deferred = [];

/** Has `undo` run when the test that called this ends; or the file, if no test is running. */
export function defer(undo) {
  deferred.push(undo);
}

export function countDeferred() {
  return deferred.length;
}

/** Runs all but the first `keep`, latest first. */
export async function runDeferred(keep = 0) {
  while (deferred.length > keep) await deferred.pop()();
}

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'shunpike-test-'));
  defer(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}
