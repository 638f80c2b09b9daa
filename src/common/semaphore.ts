/** Runs a limited number of asynchronous tasks at once, and the others in order of arrival. */
export class Semaphore {
  /** A queue as two stacks, since `shift` is slow on a long array. */
  private arrived: (() => void)[] = [];
  private due: (() => void)[] = [];

  constructor(private free: number) {}

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((start) => this.arrived.push(start));
    try {
      return await task();
    } finally {
      this.release();
    }
  }

  private release(): void {
    if (this.due.length === 0) [this.due, this.arrived] = [this.arrived.reverse(), this.due];
    const start = this.due.pop();
    if (start) start();
    else this.free++;
  }
}
