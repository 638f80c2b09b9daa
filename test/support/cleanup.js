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

/** Runs all but the first `keep`, latest first. One that fails leaves none for a later test. */
export async function runDeferred(keep = 0) {
  const errors = [];
  while (deferred.length > keep) {
    try {
      await deferred.pop()();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'shunpike-test-'));
  defer(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}
