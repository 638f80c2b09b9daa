import { symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { tempDir } from '../support/cleanup.js';
import { BIN, ROOT } from '../support/daemon.js';

export const PYTHON_PACKAGE = join(ROOT, 'clients/python');

/** A PATH on which this checkout is the installed `shunpike`. */
export function pathWithShunpike() {
  const folder = tempDir();
  symlinkSync(BIN, join(folder, 'shunpike'));
  return folder + delimiter + process.env.PATH;
}
