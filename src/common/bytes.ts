// For code that holds on to a peer's bytes. A chunk is often a slice of a socket's buffer, which
// stays in memory whole for as long as the slice does, and the peer chooses how small it is.

/** About what a Buffer takes beyond its bytes. */
export const CHUNK_OVERHEAD = 256;

/** The memory that a chunk holds, and that is not its own bytes. */
export function overheadOf(chunk: Buffer): number {
  return chunk.buffer.byteLength - chunk.length + CHUNK_OVERHEAD;
}

/** The chunk, or a copy if it is the lesser part of its buffer. */
export function unpinned(chunk: Buffer): Buffer {
  return 2 * chunk.length < chunk.buffer.byteLength ? joined([chunk]) : chunk;
}

/** A copy in memory of its own, where `Buffer.concat` may give a slice of Node's pool. */
export function joined(chunks: readonly Buffer[]): Buffer {
  const whole = Buffer.allocUnsafeSlow(chunks.reduce((sum, { length }) => sum + length, 0));
  let offset = 0;
  for (const chunk of chunks) offset += chunk.copy(whole, offset);
  return whole;
}

const EMPTY = Buffer.alloc(0);

/** Collects bytes in at most twice their size, however they are split. */
export class GrowingBuffer {
  length = 0;
  private room = EMPTY;

  /** Later appends leave these bytes as they are. */
  get bytes(): Buffer {
    return this.room.subarray(0, this.length);
  }

  append(chunk: Buffer): void {
    const length = this.length + chunk.length;
    if (length > this.room.length) {
      const { bytes } = this;
      this.room = Buffer.allocUnsafeSlow(Math.max(length, 2 * bytes.length));
      bytes.copy(this.room);
    }
    this.length += chunk.copy(this.room, this.length);
  }
}
