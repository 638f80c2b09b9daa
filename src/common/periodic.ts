import type { Logger } from 'pino';
import { messageOf } from './errors.js';

/** Repeats a task, never two at once. A run of failures is logged once, and so is its end. */
export class Periodic {
  /** Why the latest run failed, if it did. */
  problem: string | undefined;
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;

  /** @param what Completes "cannot ...". */
  constructor(
    private readonly what: string,
    private readonly log: Logger,
    private readonly task: () => Promise<void>,
  ) {}

  /** Resolves after the first run. */
  start(everyMs: number): Promise<void> {
    this.timer = setInterval(() => void this.run(), everyMs).unref();
    return this.run();
  }

  /** Runs the task a last time. */
  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.running;
    await this.run();
  }

  private run(): Promise<void> {
    return (this.running ??= this.attempt().finally(() => (this.running = undefined)));
  }

  private async attempt(): Promise<void> {
    try {
      await this.task();
      if (this.problem) this.log.info(`can ${this.what} again`);
      this.problem = undefined;
    } catch (error) {
      const cause = messageOf(error);
      if (!this.problem) this.log.warn({ cause }, `cannot ${this.what} for now`);
      this.problem = `cannot ${this.what}: ${cause}`;
    }
  }
}
