// Where the access log's lines go. Pino's own file destination is not used: after a failed write
// it waits for the next line before it tries again, and it cannot say how many lines it holds.
import { constants } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import type { Writable } from 'node:stream';
import { ignore } from '../common/errors.js';

export interface LogOutput {
  /** Resolves to the number of bytes that were taken. */
  write(bytes: Buffer): Promise<number>;
  close(): Promise<void>;
}

export const NEWLINE = 0x0a;

const { O_RDWR, O_APPEND, O_CREAT, O_NONBLOCK = 0 } = constants;

/** A named pipe that nobody reads does not block it, here or in a write. */
export async function openLogFile(path: string): Promise<LogOutput> {
  const file = await open(path, O_RDWR | O_APPEND | O_CREAT | O_NONBLOCK, 0o600);
  let isTorn = await endsInMidLine(file).catch(() => false);
  return {
    async write(bytes) {
      if (isTorn) await file.write('\n');
      isTorn = false;
      return (await file.write(bytes)).bytesWritten;
    },
    close: () => file.close().catch(ignore),
  };
}

/** For the stream that the daemon's own log goes to, which keeps the lines of both whole. */
export function sharedStream(stream: Writable): LogOutput {
  return {
    write: (bytes) =>
      new Promise((resolve, reject) => {
        stream.write(bytes, (error) => (error ? reject(error) : resolve(bytes.length)));
      }),
    close: () => Promise.resolve(),
  };
}

/** As after a crash, or on a disk that was full. */
async function endsInMidLine(file: FileHandle): Promise<boolean> {
  const stats = await file.stat();
  if (!stats.isFile() || stats.size === 0) return false;
  const { buffer } = await file.read(Buffer.alloc(1), 0, 1, stats.size - 1);
  return buffer[0] !== NEWLINE;
}
