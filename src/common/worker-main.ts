// The thread that `inWorker` starts.
import { parentPort, workerData } from 'node:worker_threads';
import { InputError } from './errors.js';
import type { WorkerAnswer, WorkerTask } from './worker.js';

async function run({ moduleUrl, name, args }: WorkerTask): Promise<WorkerAnswer> {
  const tasks = (await import(moduleUrl)) as Record<string, (...args: unknown[]) => unknown>;
  const task = tasks[name];
  if (!task) throw new Error(`${moduleUrl} does not export ${name}`);
  try {
    return { result: await task(...args) };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { refusal: { message: error.message, status: error.status } };
  }
}

parentPort?.postMessage(await run(workerData as WorkerTask));
