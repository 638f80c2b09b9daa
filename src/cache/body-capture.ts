import { finished, type Readable } from 'node:stream';
import { CHUNK_OVERHEAD, joined, unpinned } from '../common/bytes.js';
import { ignore } from '../common/errors.js';
import { StreamedBody } from '../http/streamed-body.js';
import { CACHE_LIMITS } from './limits.js';
import type { CacheLock } from './lock.js';

/** The memory that all captures together may still take. */
export interface CaptureBudget {
  bytesLeft: number;
}

export interface CaptureOptions {
  readonly budget: CaptureBudget;
  readonly maxBytes: number;
  readonly declaredBytes: number | undefined;
  readonly lock: CacheLock | undefined;
  /** Called once: with the whole body, before the client has its last byte, or with why not. */
  readonly settle: (outcome: Buffer | 'too-long' | 'abandoned') => void;
}

/** Passes a body on to its client, and keeps a copy while it fits. */
export class BodyCapture extends StreamedBody {
  private chunks: Buffer[] | undefined = [];
  private bytes = 0;
  private charged = 0;
  private readonly deadline = setTimeout(
    () => this.settle('too-long'),
    CACHE_LIMITS.captureMs,
  ).unref();

  constructor(
    private readonly source: Readable,
    private readonly options: CaptureOptions,
  ) {
    super({ highWaterMark: source.readableHighWaterMark });
    this.on('error', ignore);
    source.on('data', (chunk: Buffer) => this.receive(chunk));
    finished(source, (error) => {
      if (error) {
        this.settle('abandoned');
        return this.cutShort(error);
      }
      this.complete();
      this.push(null);
    });
    if (options.lock) options.lock.onWaiter = () => source.resume();
    if (options.declaredBytes === 0) this.complete();
  }

  override _read(): void {
    if (!this.chunks) this.refund(this.readableLength);
    this.source.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.source.destroy();
    this.settle('abandoned');
    this.refund(0);
    done(error);
  }

  private receive(chunk: Buffer): void {
    if (this.chunks) this.keep(this.chunks, chunk);
    // A slow client must not delay the waiters. Reading ahead is free: the copy holds those bytes.
    const readsAhead = this.chunks !== undefined && this.options.lock?.hasWaiters;
    if (!this.push(chunk) && !readsAhead) this.source.pause();
  }

  private keep(chunks: Buffer[], chunk: Buffer): void {
    const { budget, maxBytes, declaredBytes, lock } = this.options;
    const cost = chunk.length + CHUNK_OVERHEAD;
    if (this.bytes + chunk.length > maxBytes) return this.settle('too-long');
    if (cost > budget.bytesLeft) return this.settle('abandoned');
    budget.bytesLeft -= cost;
    this.charged += cost;
    this.bytes += chunk.length;
    chunks.push(unpinned(chunk));
    if (declaredBytes !== undefined) lock?.noteProgress();
    // The client will not wait for the stream's end before it asks again.
    if (this.bytes === declaredBytes) this.complete();
  }

  private complete(): void {
    if (!this.chunks) return;
    const isWhole = this.bytes === (this.options.declaredBytes ?? this.bytes);
    this.settle(isWhole ? joined(this.chunks) : 'abandoned');
  }

  private settle(outcome: Parameters<CaptureOptions['settle']>[0]): void {
    if (!this.chunks) return;
    this.chunks = undefined;
    clearTimeout(this.deadline);
    this.refund(this.readableLength);
    this.options.settle(outcome);
  }

  /** What was read ahead stays charged until the client has taken it. */
  private refund(stillHeld: number): void {
    const freed = Math.max(this.charged - stillHeld, 0);
    this.charged -= freed;
    this.options.budget.bytesLeft += freed;
  }
}
