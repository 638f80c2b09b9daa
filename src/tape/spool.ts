import { open, rm, type FileHandle } from 'node:fs/promises';
import { GrowingBuffer } from '../common/bytes.js';
import { ignore } from '../common/errors.js';
import { KiB } from '../common/limits.js';
import { readRange, writeAt } from './file-ranges.js';
import type { TapeFolder } from './folder.js';

const MEMORY_BYTES = 128 * KiB;

/** Scratch space. The latest bytes are in memory, and the rest in a file that has no name. */
export class Spool {
  length = 0;
  private tail = new GrowingBuffer();
  private bytesOnDisk = 0;
  private file: FileHandle | undefined;
  private holders = 1;

  constructor(private readonly folder: TapeFolder) {}

  /** One call at a time. */
  async append(bytes: Buffer): Promise<void> {
    this.tail.append(bytes);
    this.length += bytes.length;
    if (this.length - this.bytesOnDisk <= MEMORY_BYTES) return;
    this.file ??= await this.openNameless();
    await writeAt(this.file, this.tail.bytes, this.bytesOnDisk);
    this.tail = new GrowingBuffer();
    this.bytesOnDisk = this.length;
  }

  async *read(start = 0, end = this.length): AsyncGenerator<Buffer> {
    const { file, bytesOnDisk } = this;
    if (file) yield* readRange(file, start, Math.min(end, bytesOnDisk));
    if (end <= Math.max(start, bytesOnDisk)) return;
    yield this.tail.bytes.subarray(Math.max(start - bytesOnDisk, 0), end - bytesOnDisk);
  }

  /** Keeps the bytes until a matching `release`. The maker of a spool holds it already. */
  hold(): void {
    this.holders++;
  }

  release(): void {
    if (--this.holders === 0) this.file?.close().catch(ignore);
  }

  private async openNameless(): Promise<FileHandle> {
    const path = this.folder.scratchPath();
    const file = await open(path, 'wx+', 0o600);
    // If this fails, the next start removes the file.
    await rm(path).catch(ignore);
    return file;
  }
}
