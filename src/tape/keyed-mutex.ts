import { ignore, UnavailableError } from '../common/errors.js';
import { TAPE_LIMITS } from './limits.js';

/** A mutex for each tape, so that loading one does not block work on another. */
export class KeyedMutex {
  private readonly lastByName = new Map<string, Promise<void>>();
  private pending = 0;

  async run<T>(name: string, task: () => Promise<T>): Promise<T> {
    if (this.pending >= TAPE_LIMITS.pendingCalls) {
      throw new UnavailableError(`${this.pending} calls on tapes are under way; try again`);
    }
    const result = (this.lastByName.get(name) ?? Promise.resolve()).then(task);
    const last = result.then(ignore, ignore);
    this.lastByName.set(name, last);
    this.pending++;
    await last;
    this.pending--;
    if (this.lastByName.get(name) === last) this.lastByName.delete(name);
    return result;
  }

  async idle(): Promise<void> {
    await Promise.all(this.lastByName.values());
  }
}
