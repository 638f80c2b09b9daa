export const FIRST_PROBE_MS = 5_000;
const MAX_PROBE_MS = 300_000;

/** How long a failing route is left alone after so many probes: 5 s, doubling up to 5 minutes. */
export function waitAfter(probes: number): number {
  return Math.min(FIRST_PROBE_MS * 2 ** probes, MAX_PROBE_MS);
}
