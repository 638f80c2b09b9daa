import { levels, pino, type Logger } from 'pino';
import { ignore } from '../common/errors.js';
import { MiB } from '../common/limits.js';

/** Lines are dropped while this much is unread, as a stalled reader must not stall the proxy. */
const MAX_UNREAD_BYTES = 8 * MiB;

/** JSON lines, or on a terminal lines for people. */
export function createLog(level: string, output: NodeJS.WriteStream): Logger {
  output.on('error', ignore);
  const write = (line: string): void => {
    if (output.writableLength < MAX_UNREAD_BYTES)
      output.write(output.isTTY ? readable(line) : line);
  };
  const isKnown = level === 'silent' || level in levels.values;
  return pino({ level: isKnown ? level : 'info', serializers: { err: describeError } }, { write });
}

/** Libraries hang their options on errors, credentials included, so only these parts are logged. */
function describeError(error: unknown): object {
  if (!(error instanceof Error)) return { message: String(error) };
  const { name, message, stack, code } = error as NodeJS.ErrnoException;
  return { type: name, message, code, stack };
}

function readable(line: string): string {
  const { time, level, msg, pid, hostname, ...fields } = JSON.parse(line) as {
    [field: string]: unknown;
    time: number;
    level: number;
    msg: string;
  };
  const clock = new Date(time).toTimeString().slice(0, 8);
  const details = Object.entries(fields).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
  return `${clock} ${levels.labels[level]?.toUpperCase()} ${msg}${details.join('')}\n`;
}
