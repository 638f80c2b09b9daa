import { pipeline, Transform, type Readable } from 'node:stream';
import { ignore } from '../../common/errors.js';

/** Gets a copy of a body. No method rejects. */
export interface BodyObserver {
  write(chunk: Buffer): Promise<void>;
  /** The body is whole. */
  commit(): Promise<void>;
  /** Comes last, whether the body was whole or not. */
  close(): void;
}

/**
 * Passes a body on as it comes. Only what tells the client that it has everything waits for the
 * commit: the last bytes if the length is known, and otherwise the end.
 */
export function tee(body: Readable, length: number | undefined, observer: BodyObserver): Readable {
  let seen = 0;
  const last: Buffer[] = [];
  const copy = new Transform({
    transform(chunk: Buffer, _, done): void {
      seen += chunk.length;
      if (seen === length) last.push(chunk);
      else for (const piece of [...last.splice(0), chunk]) this.push(piece);
      void observer.write(chunk).then(() => done());
    },
    flush(done): void {
      void observer.commit().then(() => done(null, last[0]));
    },
  });
  copy.on('error', ignore).once('close', () => observer.close());
  pipeline(body, copy, ignore);
  return copy;
}
