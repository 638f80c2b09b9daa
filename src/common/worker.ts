// Runs a parser in a thread of its own, so that a large input neither holds up requests nor leaves
// its garbage in the daemon's heap.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { codeOf, InputError } from './errors.js';

export interface WorkerTask {
  readonly moduleUrl: string;
  readonly name: string;
  readonly args: readonly unknown[];
}

export type WorkerAnswer = { result: unknown } | { refusal: { message: string; status: number } };

/** The same place from src/ and from dist/. */
const BUILT = new URL('../../dist/', import.meta.url);
const TIMEOUT_MS = 120_000;
/** Why a thread was ended, by the error's code. */
const EXCESSES = new Map([
  [
    'ERR_WORKER_OUT_OF_MEMORY',
    "takes more memory to read than Node's heap has; shorten it, or raise --max-old-space-size in NODE_OPTIONS",
  ],
  ['ABORT_ERR', `takes more than ${TIMEOUT_MS / 1000} s to read; shorten it`],
]);

/**
 * Calls `task`, which `module` exports under its own name. Arguments and result must be plain data.
 * @param module Its path from src/, as an import would give it.
 */
export async function inWorker<A extends unknown[], R>(
  module: string,
  task: (...args: A) => R,
  ...args: A
): Promise<Awaited<R>> {
  const workerData: WorkerTask = { moduleUrl: new URL(module, BUILT).href, name: task.name, args };
  const worker = new Worker(new URL('common/worker-main.js', BUILT), { workerData, execArgv: [] });
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const [answer] = (await once(worker, 'message', { signal })) as [WorkerAnswer];
    if ('result' in answer) return answer.result as Awaited<R>;
    throw new InputError(answer.refusal.message, answer.refusal.status);
  } catch (error) {
    const excess = EXCESSES.get(codeOf(error) ?? '');
    throw excess ? new InputError(excess, 413) : error;
  } finally {
    await worker.terminate();
  }
}
