import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.js';

/** Writes files side by side. Returns each one's path by its name, and a way to write it again. */
export function writeFiles(files) {
  const folder = tempDir();
  const path = (name) => join(folder, name);
  const write = (name, content) => writeFileSync(path(name), content);
  for (const [name, content] of Object.entries(files)) write(name, content);
  return { path, write };
}
