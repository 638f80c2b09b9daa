import type { AccessLogLine } from '../../api/traffic.js';
import { clipped } from '../ranking.js';

/** A request that ended refused or failed. */
export interface Refusal {
  readonly at: string;
  readonly method: string;
  readonly url: string;
  readonly label: string | undefined;
  readonly status: number;
  /** Why the proxy answered itself, or the body broke off. */
  readonly error: string | undefined;
  /** The last ones, each with its sign, its error or its status. */
  readonly attempts: { readonly route: string; readonly result: string }[];
}

const KEPT = 100;
const ATTEMPTS_KEPT = 16;

/** The newest refusals, in whatever order the files come. */
export class RecentRefusals {
  private kept: { readonly time: number; readonly refusal: Refusal }[] = [];

  add(time: number, { at, method, url, label, status, error, attempts }: AccessLogLine): void {
    const refusal: Refusal = {
      at: clipped(at),
      method: clipped(method),
      url: clipped(url),
      label: label && clipped(label),
      status,
      error: error && clipped(error),
      attempts: attempts.slice(-ATTEMPTS_KEPT).map((attempt) => ({
        route: clipped(attempt.route),
        result: clipped(attempt.sign ?? attempt.error ?? `status ${attempt.status}`),
      })),
    };
    if (this.kept.push({ time, refusal }) >= 2 * KEPT) this.trim();
  }

  newestFirst(): Refusal[] {
    this.trim();
    return this.kept.map(({ refusal }) => refusal);
  }

  private trim(): void {
    this.kept = this.kept.sort((a, b) => b.time - a.time).slice(0, KEPT);
  }
}
