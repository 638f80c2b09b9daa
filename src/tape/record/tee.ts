import { finished, type Readable } from 'node:stream';
import { ignore } from '../../common/errors.js';
import { StreamedBody } from '../../http/streamed-body.js';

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
  let writing = Promise.resolve();
  const resume = (): void => void writing.then(() => body.resume());
  const copy = new StreamedBody({ read: resume, highWaterMark: body.readableHighWaterMark });
  copy.on('error', ignore).once('close', () => {
    body.destroy();
    observer.close();
  });

  body.on('data', (chunk: Buffer) => {
    body.pause();
    writing = writing.then(() => (copy.destroyed ? undefined : observer.write(chunk)));
    seen += chunk.length;
    if (seen === length) {
      last.push(chunk);
      resume();
    } else {
      for (const piece of [...last.splice(0), chunk]) copy.push(piece);
    }
  });
  const end = async (): Promise<void> => {
    await writing;
    if (copy.destroyed) return;
    await observer.commit();
    for (const piece of [...last, null]) copy.push(piece);
  };
  finished(body, (error) => (error ? copy.cutShort(error) : void end()));
  return copy;
}
