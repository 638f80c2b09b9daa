import { Readable } from 'node:stream';
import { GrowingBuffer, overheadOf } from '../common/bytes.js';

/**
 * A response's body. If it breaks off, it fails only once the bytes that did arrive have been read.
 * Small chunks that must wait are joined, since back-pressure counts their bytes and not their memory.
 */
export class StreamedBody extends Readable {
  private cause: Error | undefined;
  /** The bytes that come after those in the stream's own queue. */
  private small: GrowingBuffer | undefined;

  cutShort(cause: Error): void {
    this.cause = cause;
    if (this.readableLength === 0) this.destroy(cause);
  }

  override push(chunk: Buffer | null): boolean {
    if (chunk && this.readableLength > 0 && overheadOf(chunk) > chunk.length) {
      const small = (this.small ??= new GrowingBuffer());
      small.append(chunk);
      if (small.length >= this.readableHighWaterMark) return this.pushSmall();
      return this.readableLength + small.length < this.readableHighWaterMark;
    }
    this.pushSmall();
    return super.push(chunk);
  }

  override read(size?: number): unknown {
    if (size !== 0) this.pushSmall();
    const chunk: unknown = super.read(size);
    if (this.cause && this.readableLength === 0) this.destroy(this.cause);
    return chunk;
  }

  private pushSmall(): boolean {
    const { small } = this;
    this.small = undefined;
    return !small || super.push(small.bytes);
  }
}
