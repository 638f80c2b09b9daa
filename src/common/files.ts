import { randomUUID } from 'node:crypto';
import { constants, createReadStream, existsSync } from 'node:fs';
import { copyFile, link, open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { codeOf, ignore, InputError, locate, messageOf } from './errors.js';
import { LIMITS, MiB } from './limits.js';
import { decodeText } from './text.js';

const DRAFT_ENDING = /\.[\da-f-]{36}\.tmp$/;

/** Replaces a file so that a crash leaves the old content or the new, never a mix. */
export async function replaceFile(path: string, content: string): Promise<void> {
  await publish(path, content, 0o600, rename);
}

/** Creates a whole file unless one exists. Of several racing processes, exactly one wins. */
export async function createFileOnce(path: string, content: string, mode: number): Promise<void> {
  try {
    await publish(path, content, mode, linkOrCopy);
  } catch (error) {
    // The winner may have removed our draft.
    const hasLost = codeOf(error) === 'EEXIST' || (codeOf(error) === 'ENOENT' && existsSync(path));
    if (!hasLost) throw error;
  }
  await removeDrafts(path);
}

/** Removes what a process that was killed while it wrote this file has left beside it. */
export async function removeDrafts(path: string): Promise<void> {
  const folder = dirname(path);
  for (const name of await readdir(folder).catch(() => [])) {
    const isDraft = DRAFT_ENDING.test(name) && name.replace(DRAFT_ENDING, '') === basename(path);
    if (isDraft) await rm(join(folder, name)).catch(ignore);
  }
}

/** A bind mount from Windows has no hard links. A copy is as exclusive, though not at once whole. */
async function linkOrCopy(draft: string, path: string): Promise<void> {
  try {
    await link(draft, path);
  } catch (error) {
    if (!isUnsupported(error)) throw error;
    await copyFile(draft, path, constants.COPYFILE_EXCL);
  }
}

/** Whether the file system lacks what was asked of it. */
export function isUnsupported(error: unknown): boolean {
  return ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EINVAL'].includes(codeOf(error) ?? '');
}

async function publish(
  path: string,
  content: string,
  mode: number,
  putInPlace: (draft: string, path: string) => Promise<void>,
): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    const file = await open(draft, 'wx', mode);
    try {
      await file.writeFile(content);
      await file.sync();
    } finally {
      await file.close();
    }
    await putInPlace(draft, path);
    await syncFolder(dirname(path));
  } finally {
    await rm(draft, { force: true });
  }
}

/** Makes a rename inside the folder durable. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } catch (error) {
    if (!isUnsupported(error)) throw error;
  } finally {
    await folder.close();
  }
}

export async function readIfPresent(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw new Error(`cannot read ${path}: ${codeOf(error)}`, { cause: error });
  }
}

/** Reads a text file that the user named; whatever goes wrong is an InputError naming it. */
export async function readUserFile(
  path: string,
  { maxBytes = LIMITS.documentBytes, mayBeLatin1 = false } = {},
): Promise<string> {
  const bytes = await readUserBytes(path, maxBytes);
  return locate(path, () => decodeText(bytes, { mayBeLatin1 }));
}

export async function readUserBytes(
  path: string,
  maxBytes = LIMITS.documentBytes,
): Promise<Buffer> {
  try {
    const tooLarge = new Error(`it is larger than ${maxBytes / MiB} MiB`);
    if ((await stat(path)).size > maxBytes) throw tooLarge;
    // A pipe has no size, so the read is bounded too.
    const bytes = Buffer.concat(await createReadStream(path, { end: maxBytes }).toArray());
    if (bytes.length > maxBytes) throw tooLarge;
    return bytes;
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'no such file' : messageOf(error);
    throw new InputError(`cannot read ${path}: ${cause}`);
  }
}
