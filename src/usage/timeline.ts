import type { Timeline } from '../api/stats.js';
import { HOUR_MS } from '../common/time.js';

const STEP_MS = 10_000;
const SPAN_MS = HOUR_MS;

/** Bytes by route over the last hour. */
export class ByteTimeline {
  private steps: { start: number; bytes: Map<string, number> }[] = [];

  add(route: string, bytes: number, now = Date.now()): void {
    const start = now - (now % STEP_MS);
    let step = this.steps.at(-1);
    if (!step || step.start < start) {
      step = { start, bytes: new Map() };
      this.steps = [...this.recent(now), step];
    }
    step.bytes.set(route, (step.bytes.get(route) ?? 0) + bytes);
  }

  clear(): void {
    this.steps = [];
  }

  report(now = Date.now()): Timeline {
    const points = this.recent(now).map(({ start, bytes }) => ({
      at: new Date(start).toISOString(),
      bytes: Object.fromEntries(bytes),
    }));
    return { stepSeconds: STEP_MS / 1000, points };
  }

  private recent(now: number): typeof this.steps {
    return this.steps.filter(({ start }) => start > now - SPAN_MS);
  }
}
