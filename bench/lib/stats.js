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

/**
 * How one result's rate compares with another's, round by round. Two proxies take their turns within
 * seconds of each other, so a slow spell on the machine cancels out. `low` and `high` are quartiles.
 */
export function pairedRatio(one, other) {
  const ratios = one?.rounds.map(({ rate }, round) => rate / other?.rounds[round]?.rate) ?? [];
  return { median: median(ratios), low: percentile(ratios, 0.25), high: percentile(ratios, 0.75) };
}
