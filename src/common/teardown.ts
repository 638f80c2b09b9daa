import type { Logger } from 'pino';

/** Undoes steps in reverse order, once. One that fails does not keep the others from running. */
export class Teardown {
  private readonly steps: (() => unknown)[] = [];
  private running: Promise<void> | undefined;

  constructor(private readonly log: Logger) {}

  add(step: () => unknown): void {
    this.steps.unshift(step);
  }

  run(): Promise<void> {
    return (this.running ??= this.runSteps());
  }

  private async runSteps(): Promise<void> {
    for (const step of this.steps) {
      try {
        await step();
      } catch (error) {
        this.log.error({ err: error }, 'a step of the shutdown failed');
      }
    }
  }
}
