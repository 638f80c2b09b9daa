const target = (sign, meets) => (name, ratio, limit) => {
  let verdict = meets(ratio, limit) ? 'met' : 'missed';
  // The ratio is NaN when --peers or --only left out one of its sides.
  if (!Number.isFinite(ratio)) verdict = 'not measured';
  return { name, ratio, wanted: `${sign} ${limit}×`, verdict };
};

export const atLeast = target('≥', (ratio, limit) => ratio >= limit);
export const atMost = target('≤', (ratio, limit) => ratio <= limit);
export const under = target('<', (ratio, limit) => ratio < limit);

export const RIVALS = ['stock', 'mitmproxy', 'squid'];

/** `figure(result)` of each rival that was run. */
export const ofRivals = (results, figure) =>
  RIVALS.flatMap((peer) => (results[peer] ? figure(results[peer]) : []));
