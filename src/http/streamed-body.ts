import { Readable } from 'node:stream';

/** A response's body. If it breaks off, it fails only once the bytes that did arrive have been read. */
export class StreamedBody extends Readable {
  private cause: Error | undefined;

  cutShort(cause: Error): void {
    this.cause = cause;
    if (this.readableLength === 0) this.destroy(cause);
  }

  override read(size?: number): unknown {
    const chunk: unknown = super.read(size);
    if (this.cause && this.readableLength === 0) this.destroy(this.cause);
    return chunk;
  }
}
