import { Readable } from 'node:stream';
import { CACHE_LIMITS } from '../limits.js';

/**
 * Stored bodies on their way to clients. A slow reader keeps a body in memory even after the store
 * has let go of it, so these are counted too: each once, however many are reading it.
 */
export class PinnedBodies {
  private readonly readers = new Map<ArrayBufferLike, number>();

  constructor(private bytesLeft: number) {}

  hasRoomFor({ buffer }: Buffer): boolean {
    const isSmall = buffer.byteLength <= CACHE_LIMITS.pieceBytes;
    return isSmall || this.readers.has(buffer) || buffer.byteLength <= this.bytesLeft;
  }

  pin(body: Buffer): Buffer | Readable {
    const { buffer } = body;
    if (buffer.byteLength <= CACHE_LIMITS.pieceBytes) return body;
    // A small part is copied, so that it does not hold on to the whole.
    if (body.length <= CACHE_LIMITS.pieceBytes) return Buffer.from(body);
    this.count(buffer, 1);
    const stream = Readable.from(piecesOf(body), { objectMode: false });
    return stream.once('close', () => this.count(buffer, -1));
  }

  private count(buffer: ArrayBufferLike, change: number): void {
    const before = this.readers.get(buffer) ?? 0;
    if (before === 0) this.bytesLeft -= buffer.byteLength;
    this.readers.set(buffer, before + change);
    if (before + change > 0) return;
    this.readers.delete(buffer);
    this.bytesLeft += buffer.byteLength;
  }
}

function* piecesOf(body: Buffer): Generator<Buffer> {
  for (let start = 0; start < body.length; start += CACHE_LIMITS.pieceBytes) {
    yield body.subarray(start, start + CACHE_LIMITS.pieceBytes);
  }
}
