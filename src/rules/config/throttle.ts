// Reads a throttle rule's limits, and gives equal rules one canonical form.
import { InputError, locate } from '../../common/errors.js';
import { normalizeMatcher } from '../match/matcher.js';
import type { ThrottleInput, ThrottleRule } from '../schema.js';
import { childField } from '../validate.js';

const PERIOD_MS = { s: 1_000, min: 60_000, h: 3_600_000 };
const RATE = /^(\d{1,6}(?:\.\d{1,3})?)\/(s|min|h)$/;

/** The time from one start to the next. */
export function intervalMsOf(rate: string): number {
  const [, count, period] = RATE.exec(rate) ?? [];
  if (Number(count) > 0) return PERIOD_MS[period as keyof typeof PERIOD_MS] / Number(count);
  throw new InputError('must be a number above 0 and a period, such as 2/s, 20/min or 500/h');
}

export function normalizeThrottle(input: ThrottleInput, field: string): Omit<ThrottleRule, 'id'> {
  const { id, warnings, rate, concurrency, per, maxWait, match, except, ...conditions } = input;
  if (rate === undefined && concurrency === undefined) {
    throw new InputError(`${field || 'the rule'}: needs a rate or a concurrency`);
  }
  if (rate !== undefined) locate(childField(field, 'rate'), () => intervalMsOf(rate));
  // Unlike other rules, it may name no condition, and then holds for every request.
  const matcher =
    Object.keys(conditions).length > 0
      ? normalizeMatcher(input, field)
      : except && { except: normalizeMatcher(except, childField(field, 'except'), 1) };
  return {
    ...matcher,
    ...(rate && { rate }),
    ...(concurrency && { concurrency }),
    ...(per && { per }),
    ...(maxWait !== undefined && { maxWait }),
  };
}
