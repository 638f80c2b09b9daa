const MAX_PAUSE_MS = 30_000;
const PAUSE_PER_WORK = 20;

/** Runs `task` until `signal` fires, never twice at once. The task deals with its own errors. */
export async function repeat(
  task: () => Promise<void>,
  pauseAfter: (tookMs: number) => number,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    const startedAt = performance.now();
    await task();
    const pause = pauseAfter(performance.now() - startedAt);
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

/** Asks less often when answers take long, so that a huge pool does not keep the daemon busy. */
export function throttled(minMs: number): (tookMs: number) => number {
  return (tookMs) => Math.min(Math.max(minMs, tookMs * PAUSE_PER_WORK), MAX_PAUSE_MS);
}
