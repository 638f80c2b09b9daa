// A native stream keeps the fields of a header block that was malformed or never ended. If V8
// collects the native session before that stream, Node finds the memory unfreed and aborts.
import type { Http2Session, Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { ignore } from '../common/errors.js';
import { handleOf } from './http2-deadlock.js';

const sessionsByStream = new FinalizationRegistry<object>(ignore);
let handleKey: symbol | undefined;

/** Has a session outlive the streams that Node frees itself, in the turn after their end. */
export function outliveStreams(session: Http2Session, socket: Socket): void {
  const handle = nativeOf(session);
  session.once('close', () => setImmediate<[unknown]>(ignore, handle));

  // A session that finds its socket destroyed never ends a pending write, which holds its stream.
  const destroy = socket.destroy.bind(socket);
  socket.destroy = (error) => {
    if (error && !socket.destroyed && handleOf(socket)?.writeQueueSize) session.destroy(error);
    return destroy(error);
  };
}

/**
 * For a stream that may be sent a header block while it writes. If it ends in the middle of a write,
 * Node leaves it to the collector.
 */
export function outliveDuplexStream(session: Http2Session, stream: Http2Stream): void {
  const [sessionHandle, streamHandle] = [nativeOf(session), nativeOf(stream)];
  if (sessionHandle && streamHandle) sessionsByStream.register(streamHandle, sessionHandle);
}

function nativeOf(owner: Http2Session | Http2Stream): object | undefined {
  handleKey ??= Object.getOwnPropertySymbols(owner).find((key) => key.description === 'kHandle');
  return handleKey && (Reflect.get(owner, handleKey) as object | undefined);
}
