/** Repeats a task that never rejects, one run at a time: after each pause, and at once if woken. */
export class Poller {
  private timer: NodeJS.Timeout | undefined;
  private state: 'stopped' | 'pausing' | 'running' | 'woken' = 'stopped';

  constructor(
    private readonly pauseMs: number,
    private readonly task: () => Promise<void>,
  ) {}

  start(): void {
    this.pause(this.pauseMs);
  }

  /** A run under way may have looked too early, so another follows it. */
  wake(): void {
    if (this.state === 'pausing') void this.run();
    else if (this.state === 'running') this.state = 'woken';
  }

  stop(): void {
    clearTimeout(this.timer);
    this.state = 'stopped';
  }

  private async run(): Promise<void> {
    clearTimeout(this.timer);
    this.state = 'running';
    await this.task();
    this.afterRun();
  }

  private afterRun(): void {
    if (this.state !== 'stopped') this.pause(this.state === 'woken' ? 0 : this.pauseMs);
  }

  private pause(ms: number): void {
    this.state = 'pausing';
    this.timer = setTimeout(() => void this.run(), ms).unref();
  }
}
