import { monitorEventLoopDelay } from 'node:perf_hooks';

const RESOLUTION_MS = 20;
const WINDOW_MS = 60_000;

export interface LoopDelay {
  readonly p99Seconds: number;
  readonly maxSeconds: number;
}

/** How late the event loop has run, in this minute or the one before, whichever was worse. */
export class LoopDelayMonitor {
  private readonly histogram = monitorEventLoopDelay({ resolution: RESOLUTION_MS });
  private previous: LoopDelay = { p99Seconds: 0, maxSeconds: 0 };
  private readonly timer = setInterval(() => {
    this.previous = this.current();
    this.histogram.reset();
  }, WINDOW_MS).unref();

  constructor() {
    this.histogram.enable();
  }

  read(): LoopDelay {
    const { p99Seconds, maxSeconds } = this.current();
    return {
      p99Seconds: Math.max(p99Seconds, this.previous.p99Seconds),
      maxSeconds: Math.max(maxSeconds, this.previous.maxSeconds),
    };
  }

  close(): void {
    clearInterval(this.timer);
    this.histogram.disable();
  }

  private current(): LoopDelay {
    // The histogram holds the nanoseconds between two samples, which include the wait for the timer.
    const lateness = (nanoseconds: number): number =>
      Math.max(nanoseconds / 1e9 - RESOLUTION_MS / 1000, 0);
    return {
      p99Seconds: lateness(this.histogram.percentile(99)),
      maxSeconds: lateness(this.histogram.max),
    };
  }
}
