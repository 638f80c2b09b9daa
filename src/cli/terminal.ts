import { closeSync, openSync } from 'node:fs';
import { isatty } from 'node:tty';

const STANDARD_STREAMS = [0, 1, 2];

/** Returns a function that says whether the terminal which this process has now has gone. */
export function watchTerminal(): () => boolean {
  const terminals = STANDARD_STREAMS.filter((descriptor) => isatty(descriptor));
  // Under nohup no stream is a terminal, and the process is meant to outlive its own.
  if (terminals.length === 0) return () => false;
  // As it exits, Node restores each terminal's mode, and aborts if that one has gone.
  process.once('exit', () => {
    for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor);
  });
  const wasControlled = hasControllingTerminal();
  return () => {
    // Windows sends SIGHUP only when its console is closed.
    if (process.platform === 'win32') return true;
    return (
      !terminals.every((descriptor) => isatty(descriptor)) ||
      (wasControlled && !hasControllingTerminal())
    );
  };
}

function hasControllingTerminal(): boolean {
  try {
    closeSync(openSync('/dev/tty', 'r'));
    return true;
  } catch {
    return false;
  }
}
