import { mkdir, open, readdir, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { codeOf } from '../../common/errors.js';

const QUIET_MS = 60_000;

/** The cache's files. Nothing here rejects: a disk that fails only makes for misses. */
export class CacheFolder {
  private quietUntil = 0;

  constructor(
    private readonly path: string,
    private readonly log: Logger,
  ) {}

  async list(): Promise<string[]> {
    return (await this.attempt('list', () => readdir(this.path))) ?? [];
  }

  /** Undefined unless the file has the expected size. */
  read(name: string, size: number): Promise<Buffer | undefined> {
    return this.attempt('read', async () => {
      const file = await open(join(this.path, name));
      try {
        return (await file.stat()).size === size ? await file.readFile() : undefined;
      } finally {
        await file.close();
      }
    });
  }

  /** Neither synced nor renamed into place: the checksum exposes what a crash leaves behind. */
  async write(name: string, pieces: readonly Buffer[]): Promise<boolean> {
    const isWritten = await this.attempt('write', async () => {
      await mkdir(this.path, { recursive: true, mode: 0o700 });
      await writeFile(join(this.path, name), pieces, { mode: 0o600 });
      return true;
    });
    return isWritten ?? false;
  }

  remove(name: string): Promise<void> {
    return this.attempt('remove', () => unlink(join(this.path, name)));
  }

  private async attempt<T>(verb: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      const code = codeOf(error);
      if (code === 'ENOENT' || Date.now() < this.quietUntil) return undefined;
      this.quietUntil = Date.now() + QUIET_MS;
      this.log.warn({ folder: this.path, code }, `the cache cannot ${verb} its files`);
      return undefined;
    }
  }
}
