/** Columns of text. A column that holds figures is set to the right. */
export function table(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  // Cells hold names from crawled pages and words from end proxies.
  const lines = [headings, ...rows].map((row) => row.map((cell) => cell.replace(/\p{Cc}/gu, '?')));
  const columns = headings.map((_, index) => ({
    width: lines.reduce((widest, row) => Math.max(widest, row[index]?.length ?? 0), 0),
    isFigure: rows.every((row) => /^([\d,.]+( \w+)?|-)$/.test(row[index] ?? '')),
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
