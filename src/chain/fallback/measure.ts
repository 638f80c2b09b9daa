import { KiB } from '../../common/limits.js';
import { declaredLength, discard, type Reply } from '../../http/exchange.js';
import type { FirstAnswers } from './guess.js';

/** These bytes are paid for, and a block page is seldom longer. */
const MAX_READ_BYTES = 128 * KiB;
const MAX_READ_MS = 2_000;

/** Counts a refusal that has a fallback's client bounced. The first leaves its size, if it says. */
export function countRefusal(
  method: string,
  refusal: Reply,
  answers: FirstAnswers | undefined,
): void {
  if (!answers || ++answers.bounced > 1) return;
  const body = Buffer.isBuffer(refusal.body)
    ? refusal.body.length
    : declaredLength(method, refusal);
  if (body !== undefined) answers.refusal = { head: headBytesOf(refusal), body };
}

/** If its size is wanted and it did not say, it is first read to its end. */
export function dropRefusal(refusal: Reply, answers: FirstAnswers | undefined): void {
  const { body } = refusal;
  if (answers?.bounced !== 1 || answers.refusal || Buffer.isBuffer(body)) return discard(refusal);
  let read = 0;
  const limit = setTimeout(() => body.destroy(), MAX_READ_MS).unref();
  body.on('data', (chunk: Buffer) => {
    read += chunk.length;
    if (read > MAX_READ_BYTES) body.destroy();
  });
  body.once('end', () => (answers.refusal = { head: headBytesOf(refusal), body: read }));
  body.once('close', () => clearTimeout(limit)).resume();
}

function headBytesOf({ headers }: Reply): number {
  return headers.reduce((sum, [name, value]) => sum + name.length + value.length + 4, 0);
}
