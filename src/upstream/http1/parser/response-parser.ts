// Reads one HTTP/1 response, with any 1xx heads before it. It does no I/O. Node's parser refuses
// many responses that browsers load; this one is lenient in what it reads, and strict in what it
// gives on.
import type { HeaderList } from '../../../http/headers.js';
import { ChunkReader } from './chunks.js';
import { framingOf, type Framing } from './framing.js';
import { notHttp, type ResponseHead } from './head.js';
import { HeadReader } from './head-reader.js';

export interface ResponseEvents {
  /** For each 1xx head, and then for the final one. */
  onHead(head: ResponseHead): void;
  onBody(data: Buffer): void;
  onEnd(trailers: HeaderList): void;
}

export interface ParseOptions {
  readonly method: string;
  /** Says whether bytes that start so, and not with a status line, are a body with no head. */
  readonly isHttp09?: (start: string) => boolean;
  /** A close may end the head. Over TLS, an attacker could cut a cookie's flags off that way. */
  readonly closeEndsHead?: boolean;
}

const NO_TRAILERS: HeaderList = [];
const HTTP_09: ResponseHead = { status: 200, reason: '', headers: [], isHttp11: false };

export class ResponseParser {
  isDone = false;
  /** It is not sure where the response ends. Set before the event that would make it look whole. */
  isInDoubt = false;
  private head = new HeadReader();
  private framing: Framing | undefined;
  private chunks: ChunkReader | undefined;
  private bytesLeft = Infinity;

  constructor(
    private readonly events: ResponseEvents,
    private readonly options: ParseOptions,
  ) {}

  get allowsReuse(): boolean {
    return this.isDone && !this.isInDoubt && this.framing?.keepsAlive === true;
  }

  /** Returns how many bytes belong to the response. Throws a ParseError. */
  write(chunk: Buffer): number {
    let at = 0;
    while (!this.framing && !this.isDone && at < chunk.length) at = this.readHead(chunk, at);
    if (!this.framing || this.isDone) return at;
    return this.chunks ? this.readChunks(this.chunks, chunk, at) : this.readBody(chunk, at);
  }

  /** The peer has closed cleanly, which ends a body that has no stated length. */
  finish(): void {
    if (this.isDone) return;
    if (!this.framing) this.takeCutHead();
    if (this.framing?.body === 'until-close' || this.bytesLeft === 0) this.end(NO_TRAILERS);
  }

  private readHead(chunk: Buffer, offset: number): number {
    const { head } = this;
    const at = head.read(chunk, offset);
    if (head.state === 'whole') this.takeHead(head.parse());
    else if (head.state === 'not-http' && !this.takeAsHttp09()) throw notHttp('no status line');
    return at;
  }

  private takeHead(head: ResponseHead): void {
    const { status, reason, isHttp11 } = head;
    if (status < 200) {
      this.head = new HeadReader();
      // What follows a 101 is another protocol.
      this.isDone = status === 101;
      return this.events.onHead(head);
    }
    const framing = (this.framing = framingOf(head, this.options.method));
    const { body, headers } = framing;
    this.isInDoubt ||= framing.isInDoubt || body === 'until-close';
    if (body === 'chunked') this.chunks = new ChunkReader((data) => this.events.onBody(data));
    if (typeof body === 'number') this.bytesLeft = body;
    this.events.onHead({ status, reason, headers, isHttp11 });
  }

  private takeCutHead(): void {
    const { head } = this;
    if (head.state === 'before') return void (head.text.trim() && this.takeAsHttp09());
    if (!this.options.closeEndsHead) return;
    const parsed = head.parse();
    this.isInDoubt = true;
    if (parsed.status >= 200) this.takeHead(parsed);
  }

  private takeAsHttp09(): boolean {
    const { text } = this.head;
    if (!this.options.isHttp09?.(text)) return false;
    this.takeHead(HTTP_09);
    if (this.bytesLeft > 0) this.events.onBody(Buffer.from(text, 'latin1'));
    return true;
  }

  private readBody(chunk: Buffer, at: number): number {
    const end = Math.min(at + this.bytesLeft, chunk.length);
    this.bytesLeft -= end - at;
    this.isInDoubt ||= end < chunk.length;
    if (end > at) this.events.onBody(chunk.subarray(at, end));
    if (this.bytesLeft === 0) this.end(NO_TRAILERS);
    return end;
  }

  private readChunks(chunks: ChunkReader, chunk: Buffer, at: number): number {
    const end = chunks.read(chunk, at);
    this.isInDoubt ||= end < chunk.length;
    if (chunks.trailers) this.end(chunks.trailers);
    return end;
  }

  private end(trailers: HeaderList): void {
    this.isDone = true;
    this.events.onEnd(trailers);
  }
}
