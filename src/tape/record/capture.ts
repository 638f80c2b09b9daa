import { Mutex } from '../../common/mutex.js';
import type { Exchange, Reply } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import type { RetryBufferBudget } from '../../http/request-body.js';
import type { TapeFolder } from '../folder.js';
import { entryJson } from '../har/write-entry.js';
import { RequestCopy } from '../request-copy.js';
import { Spool } from '../spool.js';
import { appendWithinLimit, decodeBody } from './codings.js';
import type { HarAppender } from './har-appender.js';

export interface CaptureParts {
  readonly appender: HarAppender;
  readonly folder: TapeFolder;
  readonly retryBudget: RetryBufferBudget;
  /** Milliseconds since 1970, and never less than before. */
  readonly now: () => number;
  readonly onFailure: (error: unknown) => void;
}

/** One exchange on its way onto a tape. A failure here costs the entry, never the request. */
export class ExchangeCapture {
  readonly closed: Promise<void>;
  private markClosed!: () => void;
  private readonly steps = new Mutex();
  private readonly received: Spool;
  private readonly upload: RequestCopy | undefined;
  private readonly startedAt: number;
  private answer: { reply: Reply; at: number } | undefined;
  private isOver = false;

  constructor(
    private readonly exchange: Exchange,
    private readonly parts: CaptureParts,
  ) {
    this.closed = new Promise((resolve) => (this.markClosed = resolve));
    this.startedAt = parts.now();
    this.received = new Spool(parts.folder);
    this.upload = exchange.body && new RequestCopy(exchange, parts.retryBudget);
    if (this.upload) exchange.body?.observe(this.upload);
  }

  noteHead(reply: Reply): void {
    this.answer = { reply, at: this.parts.now() };
  }

  write(chunk: Buffer): Promise<void> {
    return this.step(() => appendWithinLimit(this.received, chunk));
  }

  commit(): Promise<void> {
    return this.step(async () => {
      await this.append();
      this.free();
    });
  }

  close(): void {
    void this.step(() => this.free());
  }

  private step(work: () => Promise<void> | void): Promise<void> {
    return this.steps.run(async () => {
      try {
        if (!this.isOver) await work();
      } catch (error) {
        this.parts.onFailure(error);
        this.free();
      }
    });
  }

  private async append(): Promise<void> {
    const { exchange, received, startedAt, answer, parts } = this;
    if (!answer) return;
    const { reply, at } = answer;
    const timing = { startedAt, waitMs: at - startedAt, receiveMs: parts.now() - at };
    const coding = headerValue(reply.headers, 'content-encoding');
    const decoded = await decodeBody(received, coding, parts.folder);
    try {
      const body = {
        content: decoded ?? received,
        isEncoded: !decoded,
        wireBytes: received.length,
      };
      const sent = this.upload?.sent();
      await parts.appender.append(entryJson({ exchange, sent, reply, ...body, ...timing }));
    } finally {
      decoded?.release();
    }
  }

  private free(): void {
    this.isOver = true;
    this.received.release();
    this.upload?.release();
    this.markClosed();
  }
}
