import { finished, type Readable } from 'node:stream';
import { CHUNK_OVERHEAD, unpinned } from '../../common/bytes.js';
import type { Backlog, StalledStream, Window } from './backlog.js';

/** Counts what Node queues on a stream that has been paused, for as long as its body lives. */
export class Stall implements StalledStream {
  private bytes = 0;
  private isOver = false;

  constructor(
    private readonly stream: Readable,
    private readonly body: Readable,
    readonly window: Window,
    private readonly backlog: Backlog,
  ) {}

  watch(): void {
    const { stream, body } = this;
    this.add(stream.readableLength);
    // Node emits nothing for the bytes that come during a pause.
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (!chunk) return push(chunk);
      const hasRoom = push(stream.isPaused() ? unpinned(chunk) : chunk);
      if (stream.readableLength > 0) this.add(chunk.length + CHUNK_OVERHEAD);
      return hasRoom;
    };
    stream.on('data', ({ length }: Buffer) => {
      this.add(stream.readableLength > 0 ? -length - CHUNK_OVERHEAD : -this.bytes);
    });
    // If the stream closes first, its queue moves to the body, and is still held.
    finished(body, () => this.end());
  }

  cut(): void {
    this.end();
    this.body.destroy(new Error('too much of it was left unread'));
    // Both stay reachable for as long as the client keeps its own stream open.
    for (const queue of [this.stream, this.body])
      queue.removeAllListeners('data').read(queue.readableLength);
  }

  private add(bytes: number): void {
    if (!this.isOver) this.backlog.note(this, (this.bytes += bytes));
  }

  private end(): void {
    this.add(-this.bytes);
    this.isOver = true;
  }
}
