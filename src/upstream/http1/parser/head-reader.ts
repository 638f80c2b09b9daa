import { KiB, LIMITS } from '../../../common/limits.js';
import { ParseError, parseHead, type ResponseHead } from './head.js';

const CR = 0x0d;
const LF = 0x0a;
const PROTOCOL = Buffer.from('http');
const LOWER_CASE = 0x20;
/** As in Chromium. It leaves room for a byte-order mark. */
const MAX_JUNK_BYTES = 4;

/** Finds where a head starts and ends, however its bytes are split. */
export class HeadReader {
  state: 'before' | 'inside' | 'whole' | 'not-http' = 'before';
  /** All that has been read, in Latin-1. */
  text = '';
  /** Bytes since the blank lines that may come first, and how many of them spell "http". */
  private opening = 0;
  private matched = 0;
  private start = 0;
  /** What the last bytes were of a blank line: LF, or LF CR. */
  private lineEnd: 'none' | 'lf' | 'lf-cr' = 'none';

  /** Returns the offset after the last byte that it took. */
  read(chunk: Buffer, offset: number): number {
    const room = LIMITS.headerBytes - this.text.length;
    const limit = Math.min(chunk.length, offset + room);
    let at = offset;
    while (at < limit && this.state === 'before') {
      this.readOpening(chunk[at] as number, this.text.length + at - offset);
      at++;
    }
    if (this.state === 'inside') at = this.readToEnd(chunk, at, limit);
    this.text += chunk.toString('latin1', offset, at);
    if (at < chunk.length && (this.state === 'before' || this.state === 'inside'))
      throw new ParseError(`more than ${LIMITS.headerBytes / KiB} KiB of response headers`);
    return at;
  }

  parse(): ResponseHead {
    return parseHead(this.text.slice(this.start));
  }

  private readOpening(byte: number, position: number): void {
    if (this.opening === 0 && (byte === CR || byte === LF)) return;
    const letter = byte | LOWER_CASE;
    if (letter !== PROTOCOL[this.matched]) this.matched = 0;
    if (letter === PROTOCOL[this.matched]) this.matched++;
    this.opening++;
    if (this.opening - this.matched > MAX_JUNK_BYTES) {
      this.state = 'not-http';
    } else if (this.matched === PROTOCOL.length) {
      this.state = 'inside';
      this.start = position + 1 - PROTOCOL.length;
    }
  }

  private readToEnd(chunk: Buffer, from: number, limit: number): number {
    let { lineEnd } = this;
    for (let at = from; at < limit; at++) {
      const byte = chunk[at];
      if (byte === LF && lineEnd !== 'none') {
        this.state = 'whole';
        return at + 1;
      }
      if (byte === LF) lineEnd = 'lf';
      else lineEnd = byte === CR && lineEnd === 'lf' ? 'lf-cr' : 'none';
    }
    this.lineEnd = lineEnd;
    return limit;
  }
}
