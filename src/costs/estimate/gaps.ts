import { headerValue } from '../../http/headers.js';
import type { Recorded } from './recording.js';

/** What one recording lacks, and what that does to the estimate. */
export class Gaps {
  private readonly sizes = { recorded: 0, guessed: 0, missing: 0 };
  private requests = 0;
  private unanswered = 0;
  private refused = 0;
  private hasCookies = false;

  note({ exchange, answer, sizes }: Recorded, isRefused: boolean): void {
    this.requests++;
    this.sizes[sizes.source]++;
    if (!answer) this.unanswered++;
    if (isRefused) this.refused++;
    this.hasCookies ||=
      headerValue(exchange.headers, 'cookie') !== undefined ||
      headerValue(answer?.headers ?? [], 'set-cookie') !== undefined;
  }

  describe(): string[] {
    const { requests, sizes, unanswered, refused, hasCookies } = this;
    if (requests === 0) return ['it has no request that reached the network'];
    const some = (count: number): string => `${count} of ${requests} requests`;
    return [
      !hasCookies &&
        'it has no cookies. If the site sets any, the estimate is too low, and lists as direct some ' +
          'assets that would be paid. In Chrome, export the HAR "with sensitive data"',
      sizes.missing > 0 &&
        `it has no size for ${some(sizes.missing)}. Their bodies count as empty, so the estimate ` +
          'is too low. In Playwright, record with mode: "full"',
      sizes.guessed > 0 &&
        `it has no compressed size for ${some(sizes.guessed)}. Each is guessed from the body, so ` +
          'the estimate may be too high or too low',
      unanswered > 0 &&
        `it has no answer to ${some(unanswered)}. Only what they sent is counted, so the estimate ` +
          'may be too low',
      refused > 0 &&
        `the site refused ${some(refused)}. Every hop is taken to get the same refusal, so the ` +
          'estimate lacks what a hop that gets through would load',
    ].filter((gap) => gap !== false);
  }
}
