// Guesses from sizes alone whether a relayed client got the refusal that we did. Pure.

export interface RefusalSize {
  /** As HTTP/1.1 text. HTTP/2 compresses it. */
  readonly head: number;
  readonly body: number;
}

/** Less is only the start of an HTTP/2 connection. */
const MIN_HEAD_BYTES = 50;
/** Framing, and the fields that we do not pass on. */
const SLACK_BYTES = 150;
/** A block page may hold an id or the time. */
const BODY_TOLERANCE = 0.1;
/** The answers to more requests than this could add up to anything. */
const MAX_BOUNCED = 3;

/** Counts what the relays to one host bring, from the fallback until the first pause. */
export class FirstAnswers {
  /** Unknown if it was too long or too slow to measure. */
  refusal: RefusalSize | undefined;
  bounced = 0;
  private total = 0;
  /** What had come when the client next asked for something. */
  private first: number | undefined;

  get hasBegun(): boolean {
    return this.total >= MIN_HEAD_BYTES;
  }

  noteRequest(): void {
    if (this.hasBegun) this.first ??= this.total;
  }

  noteAnswer(bytes: number): void {
    this.total += bytes;
  }

  /** `doubtful`: it began as the refusal did, and went on as a crawl does. None: it got through. */
  guess(): 'refused-anyway' | 'doubtful' | undefined {
    const { refusal, bounced, total, first = total } = this;
    if (!refusal || bounced > MAX_BOUNCED) return undefined;
    const least = refusal.body * (1 - BODY_TOLERANCE) + MIN_HEAD_BYTES;
    const most = refusal.body * (1 + BODY_TOLERANCE) + refusal.head + SLACK_BYTES;
    if (first < least || first > most * bounced) return undefined;
    // A browser also asks for the page's icon.
    return bounced === 1 && total <= 2 * most ? 'refused-anyway' : 'doubtful';
  }
}
