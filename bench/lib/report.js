export function progress(message) {
  console.error(`[${process.uptime().toFixed(0).padStart(3)} s] ${message}`);
}

export function number(value, digits = 0, unit = '') {
  if (!Number.isFinite(value)) return '–';
  const precision = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return value.toLocaleString('en-US', precision) + unit;
}

export const times = (ratio) => number(ratio, 2, '×');

/** The first row is the head. Columns are padded, to read as well in a terminal as rendered. */
export function markdownTable([head, ...rows]) {
  const widths = head.map((_, i) => Math.max(3, ...[head, ...rows].map((row) => row[i].length)));
  const rule = widths.map((width, i) => (i ? ':' : '-').padStart(width, '-'));
  const pad = (cell, i) => (i ? cell.padStart(widths[i]) : cell.padEnd(widths[i]));
  return [head, rule, ...rows].map((row) => `| ${row.map(pad).join(' | ')} |`).join('\n');
}

/** A row for each result; `columns` maps a heading to the function that gives its cell. */
export function resultsTable(results, columns) {
  const row = (result) => [result.id, ...Object.values(columns).map((cell) => cell(result))];
  return [['Proxy', ...Object.keys(columns)], ...Object.values(results).map(row)];
}

export function targetsTable(targets) {
  const row = ({ name, ratio, wanted, verdict }) => [name, times(ratio), wanted, verdict];
  return [['Target', 'Ratio', 'Wanted', 'Verdict'], ...targets.map(row)];
}
