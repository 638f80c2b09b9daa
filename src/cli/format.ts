/** What a terminal would obey, and not show. */
const CONTROLS = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

export function printable(text: string): string {
  return text.replace(CONTROLS, '?');
}

/** JSON.stringify leaves some controls as they are. */
export function printableJson(value: unknown): string {
  return JSON.stringify(value, null, 2).replace(CONTROLS, (control) =>
    control === '\n' ? control : `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Columns of text. A column that holds figures is set to the right. */
export function table(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  // Cells hold names from crawled pages and words from end proxies.
  const lines = [headings, ...rows].map((row) => row.map(printable));
  const columns = headings.map((_, index) => ({
    width: lines.reduce((widest, row) => Math.max(widest, row[index]?.length ?? 0), 0),
    isFigure: rows.every((row) => /^([\d,.]+( \w+|%)?|-)$/.test(row[index] ?? '')),
  }));
  const format = (row: readonly string[]): string[] =>
    columns.map(({ width, isFigure }, index) => {
      const cell = row[index] ?? '';
      return isFigure ? cell.padStart(width) : cell.padEnd(width);
    });
  return lines.map((row) => format(row).join('  ').trimEnd()).join('\n');
}

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

/** In powers of 1000, as vendors bill. */
export function size(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${(bytes / 1000 ** power).toFixed(power && 1)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

/** In the currency of `costPerGb`, whatever that is. */
export function money(amount: number): string {
  return amount.toFixed(amount > 0 && amount < 1 ? 4 : 2);
}

export function percent(part: number, whole: number): string {
  return whole > 0 ? `${((100 * part) / whole).toFixed(1)}%` : '-';
}
