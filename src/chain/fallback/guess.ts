// Guesses from sizes alone whether a relayed client got the refusal that we did. Pure.

export interface RefusalSize {
  /** Its fields, as text. */
  readonly head: number;
  readonly body: number;
}

/** Less is only the start of an HTTP/2 connection. */
export const MIN_HEAD_BYTES = 50;
/** Framing, and in HTTP/1 the fields that we do not pass on. HTTP/2 compresses the head. */
const SLACK_BYTES = { http1: 150, http2: 50 };
/** A block page may hold an id or the time. */
const BODY_TOLERANCE = 0.1;
/** The answers to more requests than this could add up to anything. */
const MAX_BOUNCED = 3;

/** Counts what the relays to one host bring at first. */
export class FirstAnswers {
  /** Unknown if it was too long or too slow to measure. */
  refusal: RefusalSize | undefined;
  bounced = 0;
  private total = 0;
  /** What had come when the client next asked for something. */
  private first: number | undefined;

  constructor(private readonly refused: { readonly isPage: boolean; readonly isHttp1: boolean }) {}

  get hasBegun(): boolean {
    return this.total >= MIN_HEAD_BYTES;
  }

  noteRequest(): void {
    if (this.hasBegun) this.first ??= this.total;
  }

  noteAnswer(bytes: number): void {
    this.total += bytes;
  }

  /** `doubtful`: it began as the refusal did, and the client went on. None: it got through. */
  guess(): 'refused-anyway' | 'doubtful' | undefined {
    const { refusal, refused, bounced, total, first = total } = this;
    if (!refusal || bounced > MAX_BOUNCED) return undefined;
    const slack = SLACK_BYTES[refused.isHttp1 ? 'http1' : 'http2'];
    const least = refusal.body * (1 - BODY_TOLERANCE) + MIN_HEAD_BYTES;
    const most = refusal.body * (1 + BODY_TOLERANCE) + refusal.head + slack;
    if (first < least || first > most * bounced) return undefined;
    // After a page, a browser asks for its icon. An API's good answers may well be this short.
    const isAll = refused.isPage ? total <= 2 * most : this.first === undefined;
    return bounced === 1 && isAll ? 'refused-anyway' : 'doubtful';
  }
}
