// Tells an access log's lines from whatever else a file holds. Pure.
import { ACCESS_LOG_VERSION, type AccessLogLine } from '../../api/traffic.js';
import { InputError } from '../../common/errors.js';
import { isRecord } from '../../common/text.js';
import { MAX_LINE_LENGTH } from './lines.js';

/** `other` is JSON that is no request's, such as the daemon's own log. */
export type PassedOver = 'blank' | 'other' | 'unreadable';

export function readLine(line: string): AccessLogLine | PassedOver {
  if (line.length > MAX_LINE_LENGTH) return 'unreadable';
  // Docker and journald put a name or a time first.
  const start = line.indexOf('{');
  if (start < 0) return line.trim() === '' ? 'blank' : 'unreadable';
  const json = parse(line.slice(start));
  if (!isRecord(json)) return 'unreadable';
  const { version } = json;
  if (typeof version !== 'number' || !('url' in json)) return 'other';
  if (version > ACCESS_LOG_VERSION)
    throw new InputError(`the log is of format ${version}; upgrade Shunpike to read it`);
  return isEntry(json) ? (json as AccessLogLine) : 'unreadable';
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Checks only what a report reads, so that a later release may add fields and outcomes. */
function isEntry(json: Record<string, unknown>): boolean {
  const { at, url, method, label, resourceType, whyPaid, error, attempts } = json;
  return (
    [at, url, method].every(isText) &&
    [label, resourceType, whyPaid, error].every(isTextIfGiven) &&
    [json.status, json.bytes, json.paidBytes, json.cost].every(isAmount) &&
    Array.isArray(attempts) &&
    attempts.every(isAttempt)
  );
}

function isAttempt(json: unknown): boolean {
  if (!isRecord(json)) return false;
  const { route, sign, error, status = 0, bytes = 0, cost = 0 } = json;
  return (
    isText(route) && [sign, error].every(isTextIfGiven) && [status, bytes, cost].every(isAmount)
  );
}

function isText(value: unknown): boolean {
  return typeof value === 'string';
}

function isTextIfGiven(value: unknown): boolean {
  return value === undefined || isText(value);
}

function isAmount(value: unknown): boolean {
  return typeof value === 'number' && value >= 0 && value <= Number.MAX_SAFE_INTEGER;
}
