// Node's HTTP/2 stops reading a socket while a write to it is pending. If the peer does the same,
// as Node does, then an upload beside a download can leave each side waiting for the other.
import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { KiB } from '../common/limits.js';

/** Node offers none of these on the socket itself once an HTTP/2 session has it. */
interface Handle {
  readonly writeQueueSize: number;
  readStart(): void;
  readStop(): void;
}

const CHECK_MS = 250;
/**
 * Until the write ends, Node parses one DATA frame for each read and copies the rest every time.
 * Node's own frames fill a read. Smaller ones would pile up, at a cost that grows as their square.
 */
const MAX_UNPARSED_BYTES = 256 * KiB;

/** Has a socket read on while a write is stuck. Returns a function that ends the watch. */
export function watchForDeadlock(session: Http2Session, socket: Socket): () => void {
  let pending: PendingWrite | undefined;
  const timer = setInterval(() => {
    if (pending?.isStuck) return pending.readOn();
    pending?.release();
    pending = handleOf(socket)?.writeQueueSize ? new PendingWrite(session, socket) : undefined;
  }, CHECK_MS);
  return () => {
    clearInterval(timer);
    pending?.release();
  };
}

class PendingWrite {
  private readonly bytesWritten: number;
  private unparsedBytes = 0;
  private hasStoppedReading = false;
  private isReading = false;

  constructor(
    private readonly session: Http2Session,
    private readonly socket: Socket,
  ) {
    this.bytesWritten = socket.bytesWritten;
  }

  get isStuck(): boolean {
    const { socket } = this;
    return Boolean(handleOf(socket)?.writeQueueSize) && socket.bytesWritten === this.bytesWritten;
  }

  /** Reads for one turn of the event loop at a time, as long as Node keeps up with what comes. */
  readOn(): void {
    if (this.isReading || this.unparsedBytes > MAX_UNPARSED_BYTES) return;
    const { socket, session } = this;
    const { bytesRead } = socket;
    const before = session.state;
    handleOf(socket)?.readStart();
    this.isReading = true;
    setImmediate(() => {
      this.isReading = false;
      if (!this.isStuck) return;
      handleOf(socket)?.readStop();
      this.hasStoppedReading = true;
      this.unparsedBytes += socket.bytesRead - bytesRead - dataParsed(before, session.state);
      if (socket.bytesRead > bytesRead) this.readOn();
    });
  }

  /** Node starts reading again only where it was the one to stop. */
  release(): void {
    const handle = handleOf(this.socket);
    if (this.hasStoppedReading && handle?.writeQueueSize === 0) handle.readStart();
  }
}

export function handleOf(socket: Socket): Handle | undefined {
  return (socket as { _handle?: Handle | null })._handle ?? undefined;
}

function dataParsed(before: Http2Session['state'], after: Http2Session['state']): number {
  const growth = (after.effectiveRecvDataLength ?? 0) - (before.effectiveRecvDataLength ?? 0);
  // The count falls by half a window whenever that much is granted again.
  return growth < 0 ? growth + (after.effectiveLocalWindowSize ?? 0) / 2 : growth;
}
