const UNITS = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];
const MAX_DECIMALS = 8;

const whole = new Intl.NumberFormat('en-US');
const threeDigits = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });
const clock = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' });
const calendar = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'short' });

export function count(value: number): string {
  return whole.format(value);
}

export function counted(value: number, noun: string, plural = `${noun}s`): string {
  return `${count(value)} ${value === 1 ? noun : plural}`;
}

/** In powers of 1000, as vendors bill. */
export function size(bytes: number): string {
  const rounded = Number(bytes.toPrecision(3));
  const power = Math.min(Math.floor(Math.log10(Math.max(rounded, 1)) / 3), UNITS.length - 1);
  return `${threeDigits.format(rounded / 1000 ** power)} ${UNITS[power]}`;
}

/**
 * In the currency of `costPerGb`, whatever that is. Sums that are read together share the decimals
 * that give the `largest` of them three digits.
 */
export function money(amount: number, largest = amount): string {
  const needed = largest > 0 ? 2 - Math.floor(Math.log10(largest)) : 2;
  const decimals = Math.min(Math.max(needed, 2), MAX_DECIMALS);
  const format = (value: number): string =>
    value.toLocaleString('en-US', {
      minimumFractionDigits: decimals,
      maximumFractionDigits: decimals,
    });
  const min = 10 ** -decimals;
  return amount > 0 && amount < min / 2 ? `<${format(min)}` : format(amount);
}

/** Rounds to 0% or 100% only when the value is exactly that. */
export function percent(share: number): string {
  if (share > 0 && share < 0.005) return '<1%';
  if (share < 1 && share >= 0.995) return '>99%';
  return `${Math.round(share * 100)}%`;
}

export function duration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${threeDigits.format(ms / 1000)} s`;
}

export function timeOfDay(at: string | number): string {
  return clock.format(new Date(at));
}

export function dateAndTime(at: string): string {
  return calendar.format(new Date(at));
}

export function clip(text: string, max: number): string {
  return text.length > max ? `${text.slice(0, max)}…` : text;
}
