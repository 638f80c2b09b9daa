import { InputError } from './errors.js';

export const MINUTE_MS = 60_000;
export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

const UNIT_MS: Record<string, number> = { s: 1_000, m: MINUTE_MS, h: HOUR_MS, d: DAY_MS };

/** Reads an ISO 8601 date or time, or an age such as `15m`, as milliseconds since the epoch. */
export function parseSince(text: string, now = Date.now()): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)([smhd])$/.exec(text) ?? [];
  // Date.parse alone finds a date in nearly anything.
  const isDate = /^\d{4}-\d\d-\d\d/.test(text);
  const time = isDate ? Date.parse(text) : now - Number(amount) * (UNIT_MS[unit] ?? NaN);
  if (!Number.isNaN(time)) return time;
  throw new InputError('must be a time such as 2026-01-31T09:00Z, or an age such as 15m, 6h or 2d');
}
