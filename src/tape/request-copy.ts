import type { Exchange } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';
import type { BodySink, RetryBufferBudget } from '../http/request-body.js';
import { BodyDigest } from './body-digest.js';
import { TAPE_LIMITS } from './limits.js';

/** What a tape knows of a request body. */
export interface SentBody {
  readonly contentType: string;
  readonly size: number;
  /** Undefined if the body was too large to keep, or has not ended. */
  readonly bytes: Buffer | undefined;
  /** Undefined if the body has not ended. */
  readonly digest: string | undefined;
}

/** Watches an upload go by: digests all of it, and keeps it while it fits. */
export class RequestCopy implements BodySink {
  private readonly contentType: string;
  private readonly digesting: BodyDigest;
  private digest: string | undefined;
  private chunks: Buffer[] | undefined = [];
  private size = 0;

  constructor(
    { headers }: Exchange,
    private readonly retryBudget: RetryBufferBudget,
    private readonly onEnd?: () => void,
  ) {
    this.contentType = headerValue(headers, 'content-type') ?? '';
    this.digesting = new BodyDigest(this.contentType);
  }

  write(chunk: Buffer): boolean {
    const room = Math.min(TAPE_LIMITS.requestBytes - this.size, this.retryBudget.bytesLeft);
    if (chunk.length > room) this.release();
    if (this.chunks) this.retryBudget.bytesLeft -= chunk.length;
    this.chunks?.push(chunk);
    this.size += chunk.length;
    this.digesting.update(chunk);
    return true;
  }

  end(): void {
    this.digest = this.digesting.finish();
    this.onEnd?.();
  }

  sent(): SentBody {
    const { contentType, size, digest, chunks } = this;
    const bytes = digest && chunks ? Buffer.concat(chunks) : undefined;
    return { contentType, size, digest, bytes };
  }

  release(): void {
    if (this.chunks) this.retryBudget.bytesLeft += this.size;
    this.chunks = undefined;
  }
}
