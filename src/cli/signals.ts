import { ignore } from '../common/errors.js';
import type { Daemon } from '../daemon.js';
import { watchTerminal } from './terminal.js';

/** `npm start` passes on a Ctrl-C that the terminal has already delivered, so it comes twice. */
const ECHO_MS = 1_000;

/**
 * Resolves at the first SIGINT or SIGTERM; a later one ends the process at once. SIGHUP reloads and
 * reopens the access log. With neither to do, or once the terminal has gone, it resolves too.
 */
export function stopSignal(
  starting: Promise<Pick<Daemon, 'reloader' | 'reopenAccessLog'>>,
): Promise<string> {
  const isTerminalGone = watchTerminal();
  let firstAt: number | undefined;
  return new Promise((resolve) => {
    const hangUp = async (): Promise<void> => {
      const { reloader, reopenAccessLog } = await starting;
      if (isTerminalGone() || !(reloader.hasFiles || reopenAccessLog)) return resolve('SIGHUP');
      await Promise.all([reopenAccessLog?.(), reloader.hasFiles && reloader.reload()]);
    };
    // A failed start or reload is reported where it fails.
    process.on('SIGHUP', () => void hangUp().catch(ignore));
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
