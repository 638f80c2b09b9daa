/** `npm start` passes on a Ctrl-C that the terminal has already delivered, so it comes twice. */
const ECHO_MS = 1_000;

/** Resolves at the first SIGINT or SIGTERM. A later one ends the process at once. */
export function stopSignal(): Promise<string> {
  let firstAt: number | undefined;
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) {
      process.on(signal, () => {
        firstAt ??= Date.now();
        if (Date.now() - firstAt > ECHO_MS) process.exit(1);
        resolve(signal);
      });
    }
  });
}

/** A fault in one exchange must not cut every other one, nor end a crawl of weeks. */
export function surviveUncaughtErrors(report: (error: unknown) => void): void {
  process.on('uncaughtException', report);
}
