import { KiB, LIMITS } from '../../../common/limits.js';
import { withoutHeaders, type HeaderList } from '../../../http/headers.js';
import { notHttp, parseFields } from './head.js';

const LF = 0x0a;
/** As in Chromium. */
const MAX_SIZE_LINE_BYTES = 16 * KiB;
const SIZE = /^0*([\da-f]{1,13})[ \t]*(;|$)/i;

/** Decodes a chunked body, however its bytes are split. */
export class ChunkReader {
  /** Set once the body has ended. */
  trailers: HeaderList | undefined;
  private expecting: 'size' | 'data' | 'end-of-data' | 'trailer' = 'size';
  private dataLeft = 0;
  private line = '';
  private readonly trailerLines: string[] = [];
  private trailerBytes = 0;

  constructor(private readonly onData: (data: Buffer) => void) {}

  /** Returns the offset after the last byte that it took. */
  read(chunk: Buffer, offset: number): number {
    let at = offset;
    while (at < chunk.length && !this.trailers)
      at = this.expecting === 'data' ? this.readData(chunk, at) : this.readLine(chunk, at);
    return at;
  }

  private readData(chunk: Buffer, at: number): number {
    const data = chunk.subarray(at, at + this.dataLeft);
    this.dataLeft -= data.length;
    if (this.dataLeft === 0) this.expecting = 'end-of-data';
    this.onData(data);
    return at + data.length;
  }

  private readLine(chunk: Buffer, at: number): number {
    const lineFeed = chunk.indexOf(LF, at);
    const end = lineFeed < 0 ? chunk.length : lineFeed;
    const room =
      this.expecting === 'trailer' ? LIMITS.headerBytes - this.trailerBytes : MAX_SIZE_LINE_BYTES;
    if (this.line.length + end - at > room) throw notHttp('a line too long in its chunked body');
    this.line += chunk.toString('latin1', at, end);
    if (lineFeed < 0) return end;
    const { line } = this;
    this.line = '';
    this.takeLine(line.endsWith('\r') ? line.slice(0, -1) : line);
    return end + 1;
  }

  private takeLine(line: string): void {
    if (this.expecting === 'size') {
      const size = SIZE.exec(line)?.[1];
      if (size === undefined) throw notHttp('a chunk with no size');
      this.dataLeft = Number.parseInt(size, 16);
      this.expecting = this.dataLeft > 0 ? 'data' : 'trailer';
    } else if (this.expecting === 'end-of-data') {
      if (line) throw notHttp('a chunk that is longer than its size');
      this.expecting = 'size';
    } else if (line) {
      this.trailerLines.push(line);
      this.trailerBytes += line.length + 1;
    } else {
      const fields = parseFields(this.trailerLines);
      this.trailers = withoutHeaders(fields, 'content-length', 'transfer-encoding', 'trailer');
    }
  }
}
