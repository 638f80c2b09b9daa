import { ignore } from './errors.js';

/** Runs asynchronous tasks one at a time, in order of arrival. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.last.then(task);
    this.last = result.catch(ignore);
    return result;
  }

  /** Resolves once every task given so far has ended, however it ended. */
  async idle(): Promise<void> {
    await this.last;
  }
}
