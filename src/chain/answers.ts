import { discard } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import { isVisitsOwn, type Egress } from './egress-picker.js';
import type { AttemptResult } from './sender.js';
import { isEvidence } from './verdict.js';
import type { Affinity } from './visit/affinity.js';

/**
 * EVIDENCE: chooses which of a request's attempts its client gets, and closes the others. That is
 * the last one, unless the visit's own exit refused and no later attempt did better.
 */
export class Answers {
  readonly all: AttemptResult[] = [];
  /** Its body waits, unread. */
  private kept: AttemptResult | undefined;

  constructor(private readonly affinity: Affinity) {}

  /** Takes an attempt that `next` is to follow. */
  add(result: AttemptResult, next: Egress): void {
    this.all.push(result);
    const isOwnRefusal =
      result.sign !== undefined && !next.isRetry && isVisitsOwn(result.egress, this.affinity);
    if (this.kept ? !this.beats(result, this.kept) : !isOwnRefusal) return drop(result);
    drop(this.kept);
    this.kept = result;
  }

  /** Takes the last attempt, and returns the one for the client. */
  finish(last: AttemptResult): AttemptResult {
    const { kept } = this;
    this.all.push(last);
    if (!kept || this.beats(last, kept)) {
      drop(kept);
      return last;
    }
    drop(last);
    if (last.record.outcome === 'delivered') last.record.outcome = 'discarded';
    kept.record.outcome = 'delivered';
    return kept;
  }

  private beats(later: AttemptResult, kept: AttemptResult): boolean {
    return isEvidence(later, kept, this.affinity.visit?.hasLogin === true);
  }
}

function drop(result: AttemptResult | undefined): void {
  if (result && !(result.outcome instanceof ProxyError)) discard(result.outcome);
}
