// Reads an end proxy's answer to CONNECT.
import type { Socket } from 'node:net';
import { messageOf } from '../../common/errors.js';
import type { ResponseHead } from '../http1/parser/head.js';
import { HeadReader } from '../http1/parser/head-reader.js';
import { SCHEME_HINT, type Dial } from './dial.js';

/** Leaves the socket paused, with any bytes that followed the answer still to be read. */
export function readConnectAnswer(dial: Dial, socket: Socket): Promise<ResponseHead> {
  return new Promise((resolve, reject) => {
    const reader = new HeadReader();
    const onEnd = (): void =>
      reject(
        dial.failure('terminated', `gave no valid answer to CONNECT${SCHEME_HINT}`, {
          mayBeFull: true,
        }),
      );
    const onData = (chunk: Buffer): void => {
      try {
        const used = reader.read(chunk, 0);
        if (reader.state === 'not-http')
          return reject(dial.failure('bad-response', `does not speak HTTP${SCHEME_HINT}`));
        if (reader.state !== 'whole') return;
        socket.pause().off('data', onData).off('end', onEnd).unshift(chunk.subarray(used));
        resolve(reader.parse());
      } catch (error) {
        reject(dial.failure('bad-response', `answered CONNECT with ${messageOf(error)}`));
      }
    };
    socket.on('data', onData).once('end', onEnd).resume();
  });
}
