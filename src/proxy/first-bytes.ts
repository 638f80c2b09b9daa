import type { Socket } from 'node:net';
import { LIMITS } from '../common/limits.js';
import { sniff, type Protocol } from './sniff.js';

/** A start such as "GE" that goes no further is some other protocol's whole message. */
const UNDECIDED_MS = 3_000;

/**
 * Reads enough to tell the protocol, puts the bytes back and leaves the socket paused.
 * Returns a function that stops listening.
 */
export function awaitProtocol(
  socket: Socket,
  found: (protocol: Protocol, start: Buffer) => void,
): () => void {
  let received: Buffer | undefined;
  let timer = setTimeout(() => socket.destroy(), LIMITS.clientIdleMs);

  const stop = (): void => {
    clearTimeout(timer);
    socket.pause().off('data', onData).off('end', onEnd).off('close', stop);
    if (received) socket.unshift(received);
  };
  const settle = (protocol: Protocol): void => {
    stop();
    found(protocol, received ?? Buffer.alloc(0));
  };
  const onData = (chunk: Buffer): void => {
    const isFirst = !received;
    received = received ? Buffer.concat([received, chunk]) : chunk;
    const protocol = sniff(received);
    if (protocol) return settle(protocol);
    if (!isFirst) return;
    clearTimeout(timer);
    timer = setTimeout(() => settle('other'), UNDECIDED_MS);
  };
  const onEnd = (): void => void socket.destroy();

  socket.on('data', onData).on('end', onEnd).on('close', stop).resume();
  return stop;
}
