// Reads an end proxy's answer to CONNECT, as leniently as Chromium does.
import type { Socket } from 'node:net';
import { LIMITS } from '../../common/limits.js';
import type { Header } from '../../http/headers.js';
import type { RefusalHead } from '../refusals.js';
import type { Dial } from './dial.js';

const END_OF_HEAD = /\n\r?\n/;
const STATUS_LINE = /^\s*HTTP\S*[ \t]+(\d{3})[ \t]*(.*)/i;

/** Leaves the socket paused, with any bytes that followed the answer still to be read. */
export function readConnectAnswer(dial: Dial, socket: Socket): Promise<RefusalHead> {
  return new Promise((resolve, reject) => {
    const pieces: string[] = [];
    let length = 0;
    let tail = '';
    const onEnd = (): void => reject(dial.failure('terminated', 'gave no valid answer to CONNECT'));
    const onData = (chunk: Buffer): void => {
      const text = chunk.toString('latin1');
      const end = END_OF_HEAD.exec(tail + text);
      const used = end ? end.index + end[0].length - tail.length : text.length;
      pieces.push(text.slice(0, used));
      length += used;
      tail = (tail + text).slice(-2);
      if (length > LIMITS.headerBytes) {
        return reject(dial.failure('bad-response', 'sent an endless answer to CONNECT'));
      }
      if (!end) return;
      socket.pause().off('data', onData).off('end', onEnd).unshift(chunk.subarray(used));
      const head = parseHead(pieces.join(''));
      if (head) resolve(head);
      else reject(dial.failure('bad-response', 'does not speak HTTP; check its scheme'));
    };
    socket.on('data', onData).once('end', onEnd).resume();
  });
}

function parseHead(text: string): RefusalHead | undefined {
  const [statusLine = '', ...lines] = text
    .trimStart()
    .replace(/\r?\n[ \t]+/g, ' ')
    .split(/\r?\n/);
  const [, status, reason = ''] = STATUS_LINE.exec(statusLine) ?? [];
  if (!status) return undefined;
  const headers = lines.flatMap((line): Header[] => {
    const colon = line.indexOf(':');
    return colon > 0 ? [[line.slice(0, colon).trim(), line.slice(colon + 1).trim()]] : [];
  });
  return { status: Number(status), reason: reason.trim(), headers };
}
