// Reads and writes by position, so that several of them can share one open file.
import type { FileHandle } from 'node:fs/promises';
import { KiB } from '../common/limits.js';

export const PIECE_BYTES = 64 * KiB;

export async function* readRange(
  file: FileHandle,
  start: number,
  end: number,
): AsyncGenerator<Buffer> {
  for (let position = start; position < end;) {
    const piece = Buffer.allocUnsafe(Math.min(PIECE_BYTES, end - position));
    const { bytesRead } = await file.read(piece, 0, piece.length, position);
    if (bytesRead === 0) throw new Error('the file became shorter while it was read');
    position += bytesRead;
    yield piece.subarray(0, bytesRead);
  }
}

/** A disk that is filling up takes part of a write without an error. */
export async function writeAt(file: FileHandle, bytes: Buffer, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}
