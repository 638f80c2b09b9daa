export const sum = (values) => values.reduce((total, value) => total + value, 0);

const ascending = (values) => Float64Array.from(values).sort();

/** Nearest rank; undefined for no values. */
export function percentile(values, fraction) {
  return ascending(values)[Math.ceil(values.length * fraction) - 1];
}

/** Leaves out missing values; NaN if none remain. */
export function median(values) {
  const sorted = ascending(values.filter(Number.isFinite));
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}
