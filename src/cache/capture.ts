import { finished, Readable } from 'node:stream';
import { ignore } from '../common/errors.js';
import { BOUNDS } from './bounds.js';
import type { Flight } from './flights.js';

/** The memory that all captures together may still take. */
export interface CaptureRoom {
  bytesLeft: number;
}

export interface CaptureOrder {
  readonly room: CaptureRoom;
  readonly mostBytes: number;
  readonly declaredBytes: number | undefined;
  readonly flight: Flight | undefined;
  /** Called once: with the whole body, before the client has its last byte, or with why not. */
  readonly settle: (outcome: Buffer | 'too-long' | 'abandoned') => void;
}

/** What a chunk costs beyond its bytes. It matters for a body that comes a few bytes at a time. */
const CHUNK_OVERHEAD = 128;

/** Passes a body on to its client, and keeps a copy while it fits. */
export class Capture extends Readable {
  private chunks: Buffer[] | undefined = [];
  private bytes = 0;
  private charged = 0;
  private readonly deadline = setTimeout(() => this.settle('too-long'), BOUNDS.captureMs).unref();

  constructor(
    private readonly source: Readable,
    private readonly order: CaptureOrder,
  ) {
    super({ highWaterMark: source.readableHighWaterMark });
    this.on('error', ignore);
    source.on('data', (chunk: Buffer) => this.receive(chunk));
    finished(source, (error) => {
      if (error) return void this.destroy(error);
      this.complete();
      this.push(null);
    });
    if (order.flight) order.flight.onWaiter = () => source.resume();
    if (order.declaredBytes === 0) this.complete();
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
    // Others must not be held to the pace of this client. What is read ahead is in the copy anyway.
    const readsAhead = this.chunks !== undefined && this.order.flight?.hasWaiters;
    if (!this.push(chunk) && !readsAhead) this.source.pause();
  }

  private keep(chunks: Buffer[], chunk: Buffer): void {
    const { room, mostBytes, declaredBytes, flight } = this.order;
    const cost = chunk.length + CHUNK_OVERHEAD;
    if (this.bytes + chunk.length > mostBytes) return this.settle('too-long');
    if (cost > room.bytesLeft) return this.settle('abandoned');
    room.bytesLeft -= cost;
    this.charged += cost;
    this.bytes += chunk.length;
    chunks.push(chunk);
    if (declaredBytes !== undefined) flight?.noteProgress();
    // The client will not wait for the stream's end before it asks again.
    if (this.bytes === declaredBytes) this.complete();
  }

  private complete(): void {
    if (!this.chunks) return;
    const isWhole = this.bytes === (this.order.declaredBytes ?? this.bytes);
    this.settle(isWhole ? joined(this.chunks) : 'abandoned');
  }

  private settle(outcome: Parameters<CaptureOrder['settle']>[0]): void {
    if (!this.chunks) return;
    this.chunks = undefined;
    clearTimeout(this.deadline);
    this.refund(this.readableLength);
    this.order.settle(outcome);
  }

  /** What was read ahead stays charged until the client has taken it. */
  private refund(stillHeld: number): void {
    const freed = Math.max(this.charged - stillHeld, 0);
    this.charged -= freed;
    this.order.room.bytesLeft += freed;
  }
}

/** A copy in memory of its own: a slice of a socket's buffer, or of Node's pool, would pin it all. */
export function joined(chunks: readonly Buffer[]): Buffer {
  const whole = Buffer.allocUnsafeSlow(chunks.reduce((sum, { length }) => sum + length, 0));
  let offset = 0;
  for (const chunk of chunks) offset += chunk.copy(whole, offset);
  return whole;
}
