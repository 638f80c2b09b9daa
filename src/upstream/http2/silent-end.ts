// With nghttp2 1.67 and later, a malformed response ends its whole session, and Node 24 emits nothing.
// Such a session writes no more frames, so a ping that never leaves gives it away.
import type { ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { ignore } from '../../common/errors.js';
import { handleOf } from '../../http/http2-deadlock.js';

const [MAJOR = 0, MINOR = 0] = (process.versions.nghttp2 ?? '').split('.').map(Number);
const CAN_END_IN_SILENCE = MAJOR > 1 || MINOR >= 67;
const CHECK_MS = 250;
const PING_BYTES = 17;

/** Probes once each time that the origin falls quiet. Returns a function that stops watching. */
export function watchForSilentEnd(
  session: ClientHttp2Session,
  socket: Socket,
  onEnded: () => void,
): () => void {
  if (!CAN_END_IN_SILENCE) return ignore;
  let bytesRead = socket.bytesRead;
  let isSuspect = false;
  let writtenBeforePing: number | undefined;

  const timer = setInterval(() => {
    if (session.destroyed) return;
    const newBytes = socket.bytesRead - bytesRead;
    bytesRead = socket.bytesRead;
    if (writtenBeforePing !== undefined) {
      // Behind an upload that the origin is slow to take, the ping waits its turn.
      if (socket.bytesWritten === writtenBeforePing && handleOf(socket)?.writeQueueSize === 0)
        return onEnded();
      writtenBeforePing = undefined;
      isSuspect = newBytes > PING_BYTES;
    } else if (newBytes > 0) {
      isSuspect ||= newBytes !== PING_BYTES;
    } else if (isSuspect) {
      const { bytesWritten } = socket;
      if (session.ping(ignore)) writtenBeforePing = bytesWritten;
    }
  }, CHECK_MS).unref();
  return () => clearInterval(timer);
}
