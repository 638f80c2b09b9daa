import { randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { mkdir, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, InputError } from '../common/errors.js';
import { syncFolder } from '../common/files.js';
import { TAPE_LIMITS } from './limits.js';

/** A finished tape, or one that is still being written. */
export type TapeFileKind = 'har' | 'recording';

const NAME = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_ .()+@-]*$/u;
const SCRATCH = /^\.[\da-f-]{36}\.tmp$/;

function isTapeName(name: string): boolean {
  return Buffer.byteLength(name) <= TAPE_LIMITS.nameBytes && NAME.test(name);
}

export function checkTapeName(name: string): void {
  if (isTapeName(name)) return;
  throw new InputError(
    `a tape's name starts with a letter, a digit or _, may also hold spaces and .-()+@, ` +
      `and has at most ${TAPE_LIMITS.nameBytes} bytes`,
  );
}

/** Where tapes are kept. Every path comes from here, so that no name leads out of the folder. */
export class TapeFolder {
  constructor(private readonly path: string) {}

  async create(): Promise<void> {
    await mkdir(this.path, { recursive: true, mode: 0o700 });
  }

  pathOf(name: string, kind: TapeFileKind = 'har'): string {
    checkTapeName(name);
    return join(this.path, `${name}.${kind}`);
  }

  scratchPath(): string {
    return join(this.path, `.${randomUUID()}.tmp`);
  }

  async names(kind: TapeFileKind): Promise<string[]> {
    return (await this.files())
      .filter((file) => file.endsWith(`.${kind}`))
      .map((file) => file.slice(0, -`.${kind}`.length))
      .filter(isTapeName);
  }

  async find(name: string, kind: TapeFileKind = 'har'): Promise<Stats | undefined> {
    const stats = await stat(this.pathOf(name, kind)).catch(unlessMissing);
    return stats?.isFile() ? stats : undefined;
  }

  async require(name: string, kind: TapeFileKind = 'har'): Promise<Stats> {
    const stats = await this.find(name, kind);
    if (stats) return stats;
    throw new InputError(`there is no tape named "${name}"; record or upload it first`, 404);
  }

  /** Makes a finished file the tape of this name, in one step. */
  async publish(draft: string, name: string): Promise<void> {
    await rename(draft, this.pathOf(name));
    await syncFolder(this.path);
  }

  /** Removes what a killed daemon left behind. */
  async sweep(): Promise<void> {
    for (const file of await this.files()) {
      if (SCRATCH.test(file)) await rm(join(this.path, file), { force: true });
    }
  }

  private async files(): Promise<string[]> {
    return (await readdir(this.path).catch(unlessMissing)) ?? [];
  }
}

function unlessMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
}
