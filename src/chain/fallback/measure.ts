import { KiB } from '../../common/limits.js';
import { declaredLength, discard, type Reply } from '../../http/exchange.js';
import type { FirstAnswers } from './guess.js';

/** These bytes are paid for, and a block page is seldom longer. */
const MAX_READ_BYTES = 128 * KiB;
const MAX_READ_MS = 2_000;

/** Drops a refusal whose client is being bounced. The first of a fallback leaves its size. */
export function measure(method: string, refusal: Reply, answers: FirstAnswers | undefined): void {
  if (!answers || ++answers.bounced > 1) return discard(refusal);
  const { headers, body } = refusal;
  const head = headers.reduce((sum, [name, value]) => sum + name.length + value.length + 4, 0);
  const known = Buffer.isBuffer(body) ? body.length : declaredLength(method, refusal);
  if (known !== undefined) answers.refusal = { head, body: known };
  if (known !== undefined || Buffer.isBuffer(body)) return discard(refusal);

  let read = 0;
  const limit = setTimeout(() => body.destroy(), MAX_READ_MS).unref();
  body.on('data', (chunk: Buffer) => {
    read += chunk.length;
    if (read > MAX_READ_BYTES) body.destroy();
  });
  body.once('end', () => (answers.refusal = { head, body: read }));
  body.once('close', () => clearTimeout(limit)).resume();
}
