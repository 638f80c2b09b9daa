import type { Readable } from 'node:stream';
import { LIMITS } from '../common/limits.js';
import { toPairs, type HeaderList } from './headers.js';

/** Where an attempt wants the body. After `write` returns false, it calls `resume` for more. */
export interface BodySink {
  write(chunk: Buffer): boolean;
  end(trailers: HeaderList): void;
}

export interface BodySource extends Readable {
  readonly aborted: boolean;
  readonly rawTrailers: string[];
  /** In HTTP/2. */
  readonly stream?: { readonly rstCode?: number };
}

/** The memory that all requests together may use to buffer their bodies for a retry. */
export class RetryBufferBudget {
  constructor(public bytesLeft: number = LIMITS.replayBytesInAll) {}
}

/**
 * A client's upload. It streams to one attempt at a time, and is kept for the next while it fits.
 * Each attempt runs from `sendTo` to `detach`, and `release` follows the last.
 */
export class RequestBody {
  private kept: Buffer[] | undefined = [];
  private keptBytes = 0;
  private sink: BodySink | undefined;
  private observer: BodySink | undefined;
  private stopPeeking: (() => void) | undefined;
  private ended = false;
  private released = false;

  /** `source` must be paused. */
  constructor(
    private readonly source: BodySource,
    private readonly retryBudget: RetryBufferBudget,
  ) {
    source.on('data', (chunk: Buffer) => this.receive(chunk));
    source.on('end', () => {
      // An HTTP/2 stream that the client reset also ends, and must not pass for a whole body.
      if (source.aborted || source.stream?.rstCode) return;
      this.ended = true;
      this.observer?.end(this.trailers);
      this.sink?.end(this.trailers);
    });
  }

  get isReplayable(): boolean {
    return this.kept !== undefined;
  }

  /** Sends the body from its first byte. */
  sendTo(sink: BodySink): void {
    this.sink = sink;
    const hasRoom = (this.kept ?? []).map((chunk) => sink.write(chunk)).at(-1) ?? true;
    if (this.ended) sink.end(this.trailers);
    else if (hasRoom) this.source.resume();
  }

  resume(sink: BodySink): void {
    if (this.sink === sink) this.source.resume();
  }

  /** Stops sending to `sink`, or to whichever attempt has the body now. */
  detach(sink = this.sink): void {
    if (this.sink !== sink) return;
    this.sink = undefined;
    if (this.released) this.source.resume();
    else this.source.pause();
  }

  /** Shows each byte once to `observer`, which cannot slow the upload. Call before any attempt. */
  observe(observer: BodySink): void {
    this.observer = observer;
    for (const chunk of this.kept ?? []) observer.write(chunk);
    if (this.ended) observer.end(this.trailers);
  }

  /**
   * The whole body, or undefined if it is too large to keep or the client left. Either way it can
   * still be sent afterwards.
   */
  peek(): Promise<Buffer | undefined> {
    return new Promise((resolve) => {
      const settle = (whole: Buffer | undefined): void => {
        this.stopPeeking = undefined;
        this.source.off('close', giveUp);
        this.detach(sink);
        resolve(whole);
      };
      const giveUp = (): void => settle(undefined);
      const sink: BodySink = {
        write: () => true,
        end: () => settle(this.kept && Buffer.concat(this.kept)),
      };
      this.stopPeeking = giveUp;
      this.source.once('close', giveUp);
      this.sendTo(sink);
      if (this.source.destroyed) giveUp();
    });
  }

  /** No further attempt will come: frees the copy, and drains an upload that nobody wants. */
  release(): void {
    this.released = true;
    this.forget();
    if (!this.sink) this.source.resume();
  }

  private get trailers(): HeaderList {
    return toPairs(this.source.rawTrailers);
  }

  private receive(chunk: Buffer): void {
    if (this.kept && !this.keep(chunk)) {
      if (this.stopPeeking) {
        // Nothing has gone upstream yet, so every byte must stay for the first attempt.
        this.stopPeeking();
        this.source.unshift(chunk);
        return;
      }
      this.forget();
    }
    this.observer?.write(chunk);
    if (this.sink?.write(chunk) === false) this.source.pause();
  }

  private keep(chunk: Buffer): boolean {
    const room = Math.min(
      LIMITS.replayBytesPerRequest - this.keptBytes,
      this.retryBudget.bytesLeft,
    );
    if (chunk.length > room) return false;
    this.kept?.push(chunk);
    this.keptBytes += chunk.length;
    this.retryBudget.bytesLeft -= chunk.length;
    return true;
  }

  private forget(): void {
    this.retryBudget.bytesLeft += this.keptBytes;
    this.keptBytes = 0;
    this.kept = undefined;
  }
}
