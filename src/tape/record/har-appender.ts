import { open, rm, type FileHandle } from 'node:fs/promises';
import { Mutex } from '../../common/mutex.js';
import { PIECE_BYTES, readRange, writeAt } from '../file-ranges.js';
import type { TapeFolder } from '../folder.js';
import { CLOSING, OPENING, SIGNATURE } from '../har/format.js';
import { checkEntryCount, checkTapeSize } from '../limits.js';

const LINE_BREAK = 0x0a;

/**
 * The file that a recording grows in. It is a valid HAR between appends, and the bytes before `end`
 * never change. It takes the tape's place only when it is finished.
 */
export class HarAppender {
  private readonly writing = new Mutex();
  private isFinished = false;

  private constructor(
    private readonly folder: TapeFolder,
    private readonly name: string,
    private readonly file: FileHandle,
    private end: number,
    private entries: number,
  ) {}

  static async create(folder: TapeFolder, name: string): Promise<HarAppender> {
    const path = folder.pathOf(name, 'recording');
    await folder.create();
    const file = await open(path, 'w', 0o600);
    try {
      await writeAt(file, Buffer.concat([OPENING, CLOSING]), 0);
    } catch (error) {
      await file.close();
      await rm(path, { force: true });
      throw error;
    }
    return new HarAppender(folder, name, file, OPENING.length, 0);
  }

  /** Finishes a recording that a kill interrupted, without any half-written entry. */
  static async recover(folder: TapeFolder, name: string): Promise<void> {
    const path = folder.pathOf(name, 'recording');
    const file = await open(path, 'r+');
    try {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(PIECE_BYTES), 0, PIECE_BYTES, 0);
      if (
        !SIGNATURE.startsWith(buffer.toString('utf8', 0, Math.min(bytesRead, SIGNATURE.length)))
      ) {
        throw new Error('it is of an unknown format');
      }
      const end = await endOfLastLine(file);
      if (end === 0) return await rm(path);
      const hasEntries = end > buffer.indexOf(LINE_BREAK) + 1;
      await new HarAppender(folder, name, file, end, Number(hasEntries)).finish();
    } finally {
      await file.close();
    }
  }

  /** When this resolves the entry survives a kill. When it rejects, no part of it is there. */
  append(entry: AsyncIterable<string>): Promise<void> {
    return this.writing.run(async () => {
      if (this.isFinished) throw new Error('the recording has stopped');
      checkEntryCount(this.entries + 1);
      try {
        this.end = await this.write(entry);
        this.entries++;
      } catch (error) {
        await this.seal();
        throw error;
      }
    });
  }

  /** The HAR as it stands now. */
  async *snapshot(file: FileHandle): AsyncGenerator<Buffer> {
    yield* readRange(file, 0, this.end);
    yield CLOSING;
  }

  finish(): Promise<void> {
    return this.writing.run(async () => {
      this.isFinished = true;
      try {
        await this.seal();
        await this.file.sync();
      } finally {
        await this.file.close();
      }
      const { folder, name } = this;
      const path = folder.pathOf(name, 'recording');
      // A run that recorded nothing most likely went wrong, and should not cost a good tape.
      if (this.entries === 0 && (await folder.find(name))) await rm(path, { force: true });
      else await folder.publish(path, name);
    });
  }

  /** Returns where the entry ends. A small one takes a single write. */
  private async write(entry: AsyncIterable<string>): Promise<number> {
    let position = this.end;
    let pending = this.entries > 0 ? ',' : '';
    const flush = async (): Promise<void> => {
      const bytes = Buffer.from(pending);
      checkTapeSize(position + bytes.length);
      await writeAt(this.file, bytes, position);
      position += bytes.length;
      pending = '';
    };
    for await (const piece of entry) {
      pending += piece;
      if (pending.length >= PIECE_BYTES) await flush();
    }
    pending += `\n${CLOSING.toString()}`;
    await flush();
    return position - CLOSING.length;
  }

  /** Needs no new space, as the closing has been in this place before. */
  private async seal(): Promise<void> {
    await this.file.truncate(this.end + CLOSING.length);
    await writeAt(this.file, CLOSING, this.end);
  }
}

async function endOfLastLine(file: FileHandle): Promise<number> {
  const piece = Buffer.alloc(PIECE_BYTES);
  for (let end = (await file.stat()).size; end > 0; end -= PIECE_BYTES) {
    const start = Math.max(end - PIECE_BYTES, 0);
    const { bytesRead } = await file.read(piece, 0, end - start, start);
    const at = piece.subarray(0, bytesRead).lastIndexOf(LINE_BREAK);
    if (at >= 0) return start + at + 1;
  }
  return 0;
}
