// Node's HTTP/2 stops reading a socket while a write to it is pending. If the peer does the same,
// as Node does, then an upload beside a download can leave each side waiting for the other.
import type { Socket } from 'node:net';
import { MiB } from '../common/limits.js';

/** Node offers neither on the socket itself once an HTTP/2 session has it. */
interface Handle {
  readonly writeQueueSize: number;
  readStart(): void;
}

const CHECK_MS = 250;
/** Above any window that we grant, and no more is granted while a write is stuck. */
const MOST_READ_PER_WRITE = 20 * MiB;

/** Has a socket read on while a write is stuck. Returns a function that ends the watch. */
export function watchForDeadlock(socket: Socket): () => void {
  let stuck: { bytesWritten: number; bytesRead: number } | undefined;
  const timer = setInterval(() => {
    const handle = (socket as { _handle?: Handle | null })._handle;
    if (!handle?.writeQueueSize) return;
    const { bytesWritten, bytesRead } = socket;
    if (stuck?.bytesWritten !== bytesWritten) {
      stuck = { bytesWritten, bytesRead };
      handle.readStart();
    } else if (bytesRead - stuck.bytesRead > MOST_READ_PER_WRITE) {
      socket.destroy(new Error('the peer ignores flow control'));
    }
  }, CHECK_MS);
  return () => clearInterval(timer);
}
