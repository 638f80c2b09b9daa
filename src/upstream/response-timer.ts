/** Times the wait for a response head. */
export class ResponseTimer {
  private timer: NodeJS.Timeout | undefined;

  /** @param countedFrom When the first wait began, if the dial counts towards it. */
  constructor(
    readonly timeoutMs: number,
    private countedFrom?: number,
  ) {}

  /** Starts the wait, or starts it afresh. */
  start(onTimeout: () => void): void {
    const elapsedMs = this.countedFrom === undefined ? 0 : performance.now() - this.countedFrom;
    this.countedFrom = undefined;
    clearTimeout(this.timer);
    this.timer = setTimeout(onTimeout, Math.max(Math.ceil(this.timeoutMs - elapsedMs), 0));
  }

  excludeWaitSoFar(): void {
    this.countedFrom = undefined;
  }

  stop(): void {
    clearTimeout(this.timer);
  }
}
